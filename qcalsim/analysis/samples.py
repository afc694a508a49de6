"""The records of many replications, gathered in order."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.basics.streams import PhaseLattice
from qcalsim.simulation.account import TimeAccount
from qcalsim.simulation.histograms import Histograms
from qcalsim.simulation.simulation import Replication
from qcalsim.simulation.statistics import (
    FIELDS,
    HIGHEST,
    LOWEST,
    LinkStatistics,
    PathStatistics,
    RequestRecord,
)
from qcalsim.simulation.tally import FIDELITY_EDGES, GAP_EDGES
from qcalsim.simulation.timeline import Timeline

_OWN = "own "  # begins the column of what a user's measure counts


class Overlap(NamedTuple):
    """What arithmetic alone says of a path's cycles in one replication; NaN unless they repeat."""

    share: float = math.nan
    """Of the time, with every link active."""
    attempts: float = math.nan


NO_OVERLAP = Overlap()


class EpochSamples(NamedTuple):
    """One path in one epoch. Each field has a value per replication; see ``PathInEpoch``."""

    epoch: Floats
    path: Floats
    pairs: Floats
    below_threshold: Floats
    attempts: Floats
    up_ticks: Floats
    fidelity_sum: Floats
    disturbed: Floats
    crowded: Floats
    overlap: Floats


PATH_COLUMNS = (*FIELDS, "overlap", "overlap_attempts")
EPOCH_COLUMNS = EpochSamples._fields

Digest = dict[str, Any]
"""One replication as JSON types: what checks and totals need, with no timeline or log."""


def digest(record: Replication, overlaps: Sequence[Overlap], histograms: bool = False) -> Digest:
    """``overlaps`` has an entry for each of the record's epochs, if it has them, else each path."""
    paths, epochs = record.ledger.paths, record.epochs or []
    of_paths, of_epochs = overlaps, overlaps[:0]
    if record.epochs is not None:
        of_paths, of_epochs = [NO_OVERLAP] * len(paths), overlaps
    path_columns = {name: [getattr(path, name) for path in paths] for name in FIELDS}
    path_columns["overlap"] = [overlap.share for overlap in of_paths]
    path_columns["overlap_attempts"] = [overlap.attempts for overlap in of_paths]
    for name in {name for path in paths for name in path.counts}:
        path_columns[_OWN + name] = [path.counts.get(name, 0.0) for path in paths]
    epoch_columns = {name: [getattr(e, name) for e in epochs] for name in EPOCH_COLUMNS[:-1]}
    epoch_columns["overlap"] = [overlap.share for overlap in of_epochs]
    kept = {
        "paths": path_columns,
        "epochs": epoch_columns,
        "all_down": record.all_down,
        "wanted": record.wanted,
        "calibrations": float(sum(link.calibrations for link in record.links)),
        "link_calibrations": [link.calibrations for link in record.links],
        "account": record.account.to_lists(),
    }
    if histograms:
        kept["fidelity"] = record.ledger.fidelity.to_lists()
        kept["gaps"] = record.ledger.gaps.to_lists()
    return kept


@dataclass
class Samples:
    """Sums run in replication order, so they do not depend on who computed what."""

    own_counts: tuple[str, ...] = ()
    """The names of the user's measures that count something."""
    lattice: PhaseLattice | None = None
    """What spread the replications' phases; None if each drew its own."""
    all_down: list[float] = field(default_factory=list)
    wanted: list[float] = field(default_factory=list)
    calibrations: float = 0.0
    link_calibrations: Counter[int] = field(default_factory=Counter)
    """By each link's place in the plan. A sweep's replications keep these, but not ``links``."""
    links: list[LinkStatistics] = field(default_factory=list)
    """Summed over replications."""
    fidelity: Histograms = field(default_factory=lambda: Histograms(FIDELITY_EDGES))
    gaps: Histograms = field(default_factory=lambda: Histograms(GAP_EDGES))
    timeline: Timeline | None = None
    log: list[tuple[int, int, Floats, Floats]] = field(default_factory=list)
    """Replication, path, times and fidelities."""
    requests: list[Floats] = field(default_factory=list)
    """For each replication, a row per request with the fields of ``RequestRecord``."""
    account: TimeAccount = field(default_factory=TimeAccount)
    """Summed over replications."""
    duty_products: list[list[float]] = field(default_factory=list)
    """For each replication and path, the product of its links' shares of time up. Replications
    that a sweep saved before version 0.3 have no account, and no entry here."""
    _paths: list[Floats] = field(default_factory=list)
    _epochs: list[Floats] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self._paths)

    @property
    def group(self) -> int:
        """How many replications make one independent sample."""
        return self.lattice.size if self.lattice else 1

    def add(self, record: Replication, overlaps: Sequence[Overlap]) -> None:
        ledger = record.ledger
        self.log += [(len(self), *entry) for entry in sorted(ledger.log, key=lambda e: e[0])]
        width = len(RequestRecord._fields)
        self.requests.append(np.array(ledger.requests, float).reshape(-1, width))
        sums = [before + link for before, link in zip(self.links, record.links, strict=False)]
        self.links = sums or record.links
        self.fidelity.merge(ledger.fidelity)
        self.gaps.merge(ledger.gaps)
        self.timeline = self.timeline or record.timeline
        self.add_digest(digest(record, overlaps))

    def add_digest(self, kept: Digest) -> None:
        paths, none = kept["paths"], [0.0] * len(kept["paths"]["pairs"])
        own = [paths.get(_OWN + name, none) for name in self.own_counts]
        self._paths.append(np.array([*(paths[name] for name in PATH_COLUMNS), *own], float).T)
        self._epochs.append(np.array([kept["epochs"][name] for name in EPOCH_COLUMNS], float))
        self.all_down.append(kept["all_down"])
        self.wanted.append(kept["wanted"])
        self.calibrations += kept["calibrations"]
        self.link_calibrations.update(dict(enumerate(kept.get("link_calibrations", ()))))
        if "account" in kept:
            account = TimeAccount.from_lists(kept["account"])
            self.duty_products.append(list(map(account.product_of_duty_cycles, range(len(none)))))
            self.account.merge(account)
        if "fidelity" in kept:
            self.fidelity.merge_lists(*kept["fidelity"])
            self.gaps.merge_lists(*kept["gaps"])

    @cached_property
    def fidelity_counts(self) -> Floats:
        """The finished histograms in full, with a row per path."""
        return self.fidelity.dense(len(self._paths[0]))

    @cached_property
    def gap_counts(self) -> Floats:
        return self.gaps.dense(len(self._paths[0]))

    def columns(self) -> dict[str, Floats]:
        """Each field of ``PathStatistics`` and ``Overlap``, with a row per replication and a column
        per path."""
        names = (*PATH_COLUMNS, *(_OWN + name for name in self.own_counts))
        return dict(zip(names, np.moveaxis(np.array(self._paths), 2, 0), strict=True))

    def epochs(self) -> list[EpochSamples]:
        """An entry for each path in each epoch."""
        return [EpochSamples(*each) for each in np.array(self._epochs).transpose(2, 1, 0)]


def as_statistics(columns: dict[str, Any]) -> PathStatistics:
    """Numbers, or arrays of them, by the names that ``Samples.columns`` gives."""
    counts = {k.removeprefix(_OWN): v for k, v in columns.items() if k.startswith(_OWN)}
    return PathStatistics(**{name: columns[name] for name in FIELDS}, counts=counts)


def added_up(columns: dict[str, Floats], axis: int | None) -> dict[str, Any]:
    """The columns added over replications (0), paths (1) or both, as statistics add."""
    rules = dict.fromkeys(LOWEST, np.min) | dict.fromkeys(HIGHEST, np.max)
    return {name: rules.get(name, np.sum)(values, axis=axis) for name, values in columns.items()}
