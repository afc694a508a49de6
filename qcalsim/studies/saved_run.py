"""Opening a saved run as a ``Result``, with nothing simulated."""

from __future__ import annotations

import copy
import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from qcalsim.analysis.checks import Check, Expected, Model, judged_sum
from qcalsim.analysis.intervals import Interval
from qcalsim.analysis.result import Result
from qcalsim.analysis.verdicts import judge
from qcalsim.basics.arrays import Floats
from qcalsim.basics.plain_data import Row
from qcalsim.basics.streams import PhaseLattice
from qcalsim.errors import InputError
from qcalsim.io.folders import REPLAY
from qcalsim.io.text import user_path
from qcalsim.planning.plan import Plan
from qcalsim.planning.spreading import lattice_for
from qcalsim.saved.documents import RUN, schema
from qcalsim.saved.reader import SavedReader
from qcalsim.scenario.scenario import Scenario
from qcalsim.studies.planning import allocate

if TYPE_CHECKING:
    import pandas as pd


def read_run(folder: str | os.PathLike[str], *, allow_plugins: bool = False) -> Result:
    """A saved run, with the tables, figures and verdicts that it had. Nothing is simulated.

    Its ``plan`` is made again when it is first used, which needs ``allow_plugins`` if the scenario
    names code of its own.
    """
    saved = SavedReader(user_path(folder))
    if saved.kind != "run":
        raise InputError(f"this is a saved {saved.kind}, not a run", file=str(saved.folder))
    return SavedRun(saved, saved.document("summary.json", RUN), allow_plugins)


@dataclass(frozen=True)
class SavedTimeline:
    """The tables of a ``Timeline``."""

    end: float
    links: pd.DataFrame
    paths: pd.DataFrame
    deliveries: pd.DataFrame


class SavedRun(Result):
    """Each member comes from the folder's files, not from replications in memory."""

    _saved: SavedReader
    _summary: Row
    _allow_plugins: bool

    def __init__(self, saved: SavedReader, summary: Row, allow_plugins: bool) -> None:
        origin = saved.document(REPLAY, schema(python=list[str])) if REPLAY in saved else {}
        self.__dict__.update(  # a Result is frozen
            _saved=saved,
            _summary={key: value for key, value in summary.items() if key != "format_version"},
            _allow_plugins=allow_plugins,
            checks=[_check(row) for row in summary["paths"]],
            total_check=_check(summary["total"]),
            custom=tuple(origin.get("python", ())),
            epoch_rows=[_with_tuples(row) for row in summary.get("epochs", ())],
            path_rows=[_with_tuples(row) for row in summary["paths"]],
            link_rows=[_with_tuples(row) for row in summary["links"]],
            routine_rows=[_with_tuples(row) for row in summary.get("routines", ())],
        )

    @property
    def folder(self) -> os.PathLike[str]:
        return self._saved.folder

    @cached_property
    def scenario(self) -> Scenario:
        return self._saved.scenario()

    @cached_property
    def plan(self) -> Plan:  # type: ignore[override]
        if own := [name for name in self.custom if name in ("allocator", "protocol", "drift")]:
            raise self._needs_replay(f"its plan needs the {own[0]} that was given in Python")
        plan = allocate(self.scenario, allow_plugins=self._allow_plugins)
        paths = [  # a rate that had to be measured is known from the run
            replace(path, rate=row.get("uncalibrated_rate") or path.rate)
            for path, row in zip(plan.path_plans, self.path_rows, strict=True)
        ]
        return replace(plan, path_plans=tuple(paths))

    @property
    def samples(self) -> Any:  # type: ignore[override]
        raise self._needs_replay("a folder keeps tables, and not the replications' raw counts")

    @property
    def lattice(self) -> PhaseLattice | None:
        size = self._summary.get("group_size")
        return lattice_for(self.plan, size) if size else None

    @property
    def replication_count(self) -> int:
        return int(self._summary["replications"])

    @property
    def epoch_count(self) -> int | None:
        return len({row["epoch"] for row in self.epoch_rows}) or None

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._summary["warnings"])

    @property
    def notes(self) -> list[str]:
        return list(self._summary["notes"])

    @property
    def total(self) -> Row:
        return dict(self._summary["total"])

    @property
    def rates(self) -> Floats:
        return self.replications["measured"].to_numpy(float).reshape(self.replication_count, -1)

    @property
    def replications(self) -> pd.DataFrame:
        return self._table("replications")

    @property
    def requests(self) -> pd.DataFrame | None:
        return self._saved.whole_table("requests.csv")

    @property
    def pairs(self) -> pd.DataFrame | None:
        return self._saved.whole_table("pairs.csv")

    @property
    def fidelity_histogram(self) -> pd.DataFrame:
        return self._table("fidelity")

    @property
    def gap_histogram(self) -> pd.DataFrame:
        return self._table("gaps")

    @property
    def timeline(self) -> Any:
        if "timeline_end" not in self._summary:
            return None
        tables = (self._table(f"timeline_{name}") for name in ("links", "paths", "deliveries"))
        return SavedTimeline(self._summary["timeline_end"], *tables)

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy({k: v for k, v in self._summary.items() if k != "timeline_end"})

    def judged_against(self, model: Model) -> Result:
        """The saved intervals against the user's model."""
        if self.plan.system.is_dynamic or "changes" in self.custom:
            raise self._needs_replay("it is judged epoch by epoch, from the replications' counts")
        summary, every = copy.deepcopy(self._summary), []
        for path, row in zip(self.plan.path_plans, summary["paths"], strict=True):
            if path.served:
                ends = filter(None, (row.get(f"uncalibrated_rate_ci_{x}") for x in ("low", "high")))
                every.append(Expected.of(self.plan.system, path, model, [*ends]))
                row |= self._judged(row, every[-1:]) | {"approximate": False, "note": None}
        if every:
            summary["total"] |= self._judged(summary["total"], every)
        result = SavedRun(self._saved, summary, self._allow_plugins)
        result.__dict__.update(custom=tuple(dict.fromkeys((*self.custom, "model"))), plan=self.plan)
        result._summary.update(verdict=result.verdict, judgement=result.judgement, notes=[])
        if result.key_rate_verdict:
            result._summary["key_rate_verdict"] = result.key_rate_verdict
        return result

    def _judged(self, row: Row, paths: list[Expected]) -> Row:
        check = judged_sum(self.scenario, paths, _check(row).measured, self.replication_count)
        judged_row = {**check.first_row(), "replications_needed": check.replications_needed}
        if row["predicted"] and row.get("predicted_goodput") is not None:
            good = row["predicted_goodput"] / row["predicted"]
            judged_row["predicted_goodput"] = (check.predicted or 0.0) * good
        if row["predicted"] and row.get("predicted_key_rate") is not None:
            bits = row["predicted_key_rate"] / row["predicted"]
            judged_row["predicted_key_rate"] = key = (check.predicted or 0.0) * bits
            if row.get("key_rate_verdict"):
                measured = Interval(*(row[f"key_rate{x}"] for x in ("", "_ci_low", "_ci_high")))
                exposure = self.replication_count * self.scenario.duration
                judged_row["key_rate_verdict"] = judge(
                    measured.widened(check.error * bits), key, self.scenario.tolerance, exposure
                )
        return judged_row

    def _table(self, name: str) -> pd.DataFrame:
        table = self._saved.whole_table(f"{name}.csv")
        if table is None:
            raise self._saved.damaged(f"{name}.csv", "the saved folder lacks this table")
        return table

    def _needs_replay(self, cause: str) -> InputError:
        return InputError(f"{cause}; use qcalsim.replay(folder).outcome", file=str(self.folder))


def _check(row: Row) -> Check:
    return Check(
        row["predicted"],
        Interval(row["measured"], row["ci_low"], row["ci_high"]),
        row["verdict"],
        row.get("replications_needed"),
        row.get("exact"),
        overlap_verdict=row.get("overlap_verdict"),
    )


def _with_tuples(row: Row) -> Row:
    """JSON has lists where a result has tuples."""
    found = {key: tuple(value) if isinstance(value, list) else value for key, value in row.items()}
    if row.get("time_lost") is not None:
        found["time_lost"] = list(map(_with_tuples, row["time_lost"]))
    return found
