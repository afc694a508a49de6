"""What every search for settings shares: how a setting is tried, and what is noted of it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from qcalsim.analysis.aims import AIMS
from qcalsim.analysis.result import Result
from qcalsim.basics.plain_data import Row
from qcalsim.basics.streams import Streams
from qcalsim.loading.scenarios import read_scenario
from qcalsim.scenario.scenario import Scenario
from qcalsim.studies.run import measure_only


@dataclass(frozen=True)
class Trials:
    replications: int
    workers: int | None
    allow_plugins: bool

    def search(self, scenario: Scenario, settings: dict[str, Any]) -> Result:
        """A short run, on the random streams that every trial of the search meets."""
        return self._run(
            scenario, settings | {"precision": None, "replications": self.replications}
        )

    def confirm(self, scenario: Scenario, settings: dict[str, Any]) -> Result:
        """A whole run on fresh streams, since the best trial of a search is partly lucky."""
        fresh = Streams(scenario.seed).number("confirmation") % 2**32
        return self._run(scenario, settings | {"seed": fresh})

    def _run(self, scenario: Scenario, settings: dict[str, Any]) -> Result:
        variant = read_scenario(scenario, {"record": None, **settings})
        return measure_only(variant, self.workers, self.allow_plugins)


def measured_row(result: Result) -> Row:
    row: Row = {}
    for name, aim in AIMS.items():
        found = aim.measured(result)
        row |= {name: found.mean, f"{name}_low": found.low, f"{name}_high": found.high}
    total = result.total
    row |= {"throughput": total["measured"], "mean_fidelity": total["mean_fidelity"]}
    return row | {"replications": len(result.samples), "promise_verdict": result.promise_verdict}
