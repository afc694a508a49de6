"""What a search for settings found."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from qcalsim.analysis.harm import with_harm
from qcalsim.basics.notebook import Displayed
from qcalsim.basics.plain_data import Row, frame, plain
from qcalsim.io.folders import Files, csv_text, document_text, json_text
from qcalsim.loading.resolve import resolve
from qcalsim.saved.inputs import replay_files
from qcalsim.scenario.scenario import Scenario

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(Displayed):
    """What ``tune`` tried, and the best setting that it found."""

    objective: str
    trials: list[Row]
    """Every setting tried, all on the same random streams."""
    best: Row
    """The best of them, measured again on fresh streams: the winner of a search is flattered."""
    given: Row
    """The scenario as it was given, on those same fresh streams."""
    settings: dict[str, Any]
    """The overrides that make the setting to use, for ``load`` or ``--set``. They are the best
    setting's, or with ``keep_given`` they change nothing."""
    scenario: Scenario
    """The scenario with those overrides."""
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    keep_given: bool = field(default=False, kw_only=True)
    """Whether the scenario as given is to be preferred to the best setting tried."""
    links: list[Row] = field(default_factory=list, kw_only=True)
    """What the best setting tried gives each link that was tuned by itself: its `trigger`,
    `trigger_qber` and `probe_interval` or its `activation_time`, and its source's `setting`."""
    routines: list[Row] = field(default_factory=list, kw_only=True)
    """The same for each routine, with its `name` and its `link` or `node`."""
    at_edge: list[str] = field(default_factory=list, kw_only=True)
    """The settings that lie at an end of the range that was searched."""
    confirmation: dict[str, Any] = field(default_factory=dict, kw_only=True)
    """The overrides with which ``scenario`` repeats the run that is reported for it: the fresh
    streams, and the hours of a log that the search never saw."""

    def __repr__(self) -> str:
        to_use = with_harm(str(self.settings), self.best)
        to_use = "keep what you have" if self.keep_given else to_use
        return f"<Tuning for {self.objective}: {to_use}>"

    @property
    def table(self) -> pd.DataFrame:
        """A row per trial, best first."""
        return frame(self.trials)

    def to_dict(self) -> dict[str, Any]:
        """The document that ``qcalsim tune --json`` prints."""
        keys = ("objective", "keep_given", "settings", "best", "given", "trials")
        more = ("links", "routines", "at_edge", "confirmation", "notes", "warnings")
        return plain({key: getattr(self, key) for key in (*keys, *more)})

    def to_files(self) -> tuple[str, Files]:
        """The kind of folder that ``save`` writes, and its files."""
        return "tuning", {
            "scenario.json": json_text(resolve(self.scenario).scenario.to_dict()),
            "summary.json": document_text(self.to_dict()),
            "trials.csv": csv_text(self.table),
            **replay_files(self.scenario),  # which runs from anywhere, with copies of its files
        }
