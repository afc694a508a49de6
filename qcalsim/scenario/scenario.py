"""The scenario: an immutable description of a study, as the user wrote it."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from qcalsim.basics.fields import (
    AnyCase,
    Count,
    Date,
    Flag,
    Period,
    Positive,
    Section,
    Time,
    Whole,
    Zone,
)
from qcalsim.basics.notebook import Displayed
from qcalsim.basics.wall_clock import WallClock, to_zone
from qcalsim.errors import InputError
from qcalsim.physics.key import DEFAULT_KEY, Key
from qcalsim.physics.link import LinkEntry, LinkSettings
from qcalsim.released import OldScenarioMembers
from qcalsim.scenario.demand import Demand
from qcalsim.scenario.demand_sources import DemandFile, RandomDemands
from qcalsim.scenario.events import Event
from qcalsim.scenario.network import Network, Node
from qcalsim.scenario.operations import (
    Calibration,
    PolicySettings,
    RandomDrift,
    Recorded,
    Requests,
    Triggered,
)
from qcalsim.scenario.protocol import Protocol, Swap
from qcalsim.scenario.routines import Routine
from qcalsim.scenario.schedule import Schedule
from qcalsim.scenario.sweep import Sweep

Fraction = Annotated[Positive, Field(lt=1)]
FIRST_REPLICATIONS = 100
_DEFAULT_PROBES = Triggered.model_construct()


class Record(Section):
    """`[record]`: detail that is kept only on request."""

    timeline: Flag = False
    """Keep the first replication's link states and deliveries."""
    pairs: Flag = False
    """Keep a row for every delivered pair."""


class Limits(Section):
    """`[limits]`: a larger job is refused, since it is more often a typing slip than a wish."""

    links: Count = 50_000
    """Links in the network."""
    demands: Count = 100_000
    """Demands read from a file or drawn at random."""
    events: Count = 200_000_000
    """Estimated simulation events, over all replications. No warm-up may take more either."""
    points: Count = 1_000_000
    """Points in a sweep."""
    pairs: Count = 10_000_000
    """Estimated rows of the per-pair log."""


@dataclass(frozen=True)
class Origin:
    """Where a scenario came from, for error messages. It plays no part in equality."""

    name: str | None = field(default=None, compare=False)
    text: str = field(default="", compare=False)
    folder: Path = field(default=Path(), compare=False)
    """What the scenario's file paths are relative to."""
    overridden: frozenset[str] = field(default=frozenset(), compare=False)
    names_allocator: bool = field(default=False, compare=False)
    """Whether the user asked for an allocator by name, even if for the default one."""


class Scenario(Section, Displayed, OldScenarioMembers):
    """A network, its demands, and how to schedule and simulate them."""

    description: str = ""
    """Free text."""
    seed: Whole = 1
    """The root of every random stream."""
    duration: Period = 60.0
    """Simulated seconds in one replication."""
    warm_up: Time | None = None
    """Seconds that links run before time 0, unrecorded. By default, as long as each needs to reach
    its steady state; 0 turns it off."""
    start_date: Date | None = None
    """The date and time of time 0, for drift that follows the clock (default: midnight) and for
    files with dates (default: the first moment that they cover)."""
    timezone: Zone | None = None
    """The zone of every date that states none, and of the time of day, as "Europe/Berlin". By
    default such dates are UTC, and the time of day is that of `start_date` as it is written."""
    replications: Count = FIRST_REPLICATIONS
    """Independent repeats; with `precision`, the number to start with. If neither is set, the run
    goes on past the first hundred until its verdict is settled."""
    settle: Flag | None = None
    """How a saved scenario records that `replications` was left out. You need not write it."""
    attempt_rate: Annotated[Positive, Field(ge=1e-6, le=1e12)] = 1000.0
    """Attempts a second, on one clock for the whole network."""
    tolerance: Fraction = 0.02
    """The relative difference from the prediction that still counts as agreement."""
    precision: Fraction | None = None
    """Add replications until every interval's half-width is this share of its throughput."""
    max_replications: Count = 100_000
    """Where `precision` gives up, and a run that goes on until it is settled."""
    engine: Annotated[Literal["window", "attempt"], AnyCase] = "window"
    """Draw whole windows at once, or step through every attempt (the slow reference)."""
    measures: tuple[str, ...] | None = None
    """Your own measures' classes, each as "package.module:Class"."""

    network: Network | None = None
    nodes: tuple[Node, ...] = ()
    link: LinkSettings = Field(default_factory=LinkSettings)
    links: tuple[LinkEntry, ...] = ()
    routines: tuple[Routine, ...] | None = None
    swap: Swap = Field(default_factory=Swap)
    demands: tuple[Demand, ...] = ()
    demand_file: DemandFile | None = None
    random_demands: RandomDemands | None = None
    schedule: Schedule = Field(default_factory=Schedule)
    key: Key | None = None
    requests: Requests | None = None
    events: tuple[Event, ...] = ()
    calibration: Calibration = Field(default_factory=Calibration)
    random_drift: RandomDrift | None = None
    triggered: Triggered | None = None
    recorded: Recorded | None = None
    policy: PolicySettings | None = None
    protocol: Protocol = Field(default_factory=Protocol)
    sweep: Sweep | None = None
    record: Record = Field(default_factory=Record)
    limits: Limits = Field(default_factory=Limits)

    _origin: Origin = PrivateAttr(default_factory=Origin)

    @model_validator(mode="after")
    def _note_default_replications(self) -> Self:
        if "replications" not in self.model_fields_set and self.settle is None:
            self.__dict__["settle"] = True
        return self

    @model_validator(mode="after")
    def _check_start_date(self) -> Self:
        try:
            self.wall_clock  # noqa: B018
        except ValueError as error:
            raise InputError(str(error), ("start_date",)) from None
        return self

    def __repr__(self) -> str:
        name = self._origin.name or self.description[:60]
        title = f"Scenario {name!r}" if name else "Scenario"
        return f"<{title}: mode {self.schedule.mode}, seed {self.seed}>"

    __str__ = __repr__

    @property
    def settles(self) -> bool:
        """Whether a run goes on until its verdict is settled."""
        return bool(self.settle) and self.replications == FIRST_REPLICATIONS and not self.precision

    @property
    def probes(self) -> Triggered:
        """`[triggered]`, or its defaults."""
        return self.triggered or _DEFAULT_PROBES

    @property
    def qkd(self) -> Key:
        """`[key]`, or its defaults."""
        return self.key or DEFAULT_KEY

    @property
    def asks_for_key(self) -> bool:
        """Whether secret key is its aim, or it has a `[key]` table."""
        return self.schedule.aims_at_key or self.key is not None

    @property
    def wall_clock(self) -> WallClock:
        """The local date and time of day, against the seconds of a run."""
        zone = to_zone(self.timezone) if self.timezone else None
        return WallClock.starting(self.start_date, zone) if self.start_date else WallClock()

    @property
    def time_of_day(self) -> float:
        """At time 0, in seconds after midnight."""
        return float(self.wall_clock.time_of_day())

    def to_dict(self) -> dict[str, Any]:
        """Plain data that ``qcalsim.load`` reads back."""
        return self.model_dump(mode="json", exclude_none=True)
