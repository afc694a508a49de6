"""What a search for settings found."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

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
    """The overrides that make the best setting, for ``load`` or ``--set``."""
    scenario: Scenario
    """The scenario with those overrides."""
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<Tuning for {self.objective}: {self.settings}>"

    @property
    def table(self) -> pd.DataFrame:
        """A row per trial, best first."""
        return frame(self.trials)

    def to_dict(self) -> dict[str, Any]:
        """The document that ``qcalsim tune --json`` prints."""
        keys = ("objective", "settings", "best", "given", "trials", "notes", "warnings")
        return plain({key: getattr(self, key) for key in keys})

    def to_files(self) -> tuple[str, Files]:
        """The kind of folder that ``save`` writes, and its files."""
        return "tuning", {
            "scenario.json": json_text(resolve(self.scenario).scenario.to_dict()),
            "summary.json": document_text(self.to_dict()),
            "trials.csv": csv_text(self.table),
            **replay_files(self.scenario),  # which runs from anywhere, with copies of its files
        }
