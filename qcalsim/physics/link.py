"""A link: the keys that describe it, and the resolved form that planning and simulation use."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from qcalsim.basics.fields import (
    AnyCase,
    Count,
    Name,
    NonNegative,
    Period,
    Probability,
    Section,
    Time,
)
from qcalsim.basics.ticks import to_ticks
from qcalsim.errors import InputError
from qcalsim.physics.brightness import Brightness, Setting
from qcalsim.physics.curve import Curve
from qcalsim.physics.drift import NO_DRIFT, DriftProcess, MeanDrift
from qcalsim.physics.drift_models import Drift
from qcalsim.physics.fibre import FibreDrift
from qcalsim.physics.werner import MIXED, allowed_loss, from_qber, to_werner

Ends = tuple[str, str]


class RoutineEnds(tuple[str, str]):
    """Where a routine is: its link's two nodes, or its node twice. It is equal only to the ends of
    the same routine, so a dict keyed by ``ends`` tells a link and its routines apart."""

    routine: str

    def __new__(cls, one: str, other: str, routine: str) -> RoutineEnds:
        ends = super().__new__(cls, (one, other))
        ends.routine = routine
        return ends

    def __reduce__(self) -> tuple[type, tuple[str, ...]]:
        return RoutineEnds, (*self, self.routine)

    def __eq__(self, other: object) -> bool:
        return getattr(other, "routine", None) == self.routine and super().__eq__(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash((*self, self.routine))

    def __repr__(self) -> str:
        return f"RoutineEnds{(*self, self.routine)}"


LIGHT_IN_FIBRE = 200_000.0  # km a second
MOST_MEMORIES = 10_000
_CROSSINGS = {"midpoint": 1, "end": 2}


class LinkSettings(Section):
    """`[link]`: defaults for every link."""

    success: Probability | None = None
    """p, the chance that an attempt generates a pair (default 1). Fibre loss multiplies it."""
    length: NonNegative | None = None
    """Fibre length, in km."""
    loss: NonNegative | None = None
    """Fibre loss, in dB/km. Multiplies `success` by `10^(−loss · length / 10)`."""
    heralding: Annotated[Literal["none", "midpoint", "end"], AnyCase] | None = None
    """With memory: an attempt lasts until light has crossed the link once (midpoint) or twice
    (end), and at least `1 / attempt_rate`. By default, none, it lasts one slot of that clock."""
    memories: Annotated[Count, Field(le=MOST_MEMORIES)] | None = None
    """With memory: how many the link has at each end (default: 1, or what purification takes)."""
    fidelity: Annotated[Probability, Field(gt=MIXED)] | None = None
    """The best fidelity, straight after a calibration (default 1)."""
    brightness: Brightness | None = None
    """In place of `success` and `fidelity`: both, as measured at several settings of the source.
    The plan chooses a setting, which then holds for the whole run."""
    setting: Setting | None = None
    """Fixes the source's setting, within the range of `brightness`."""
    min_fidelity: Probability | None = None
    """The link's floor: it calibrates before its own pairs fall below this."""
    drift: Drift | None = None
    """How fidelity falls with age (default: it does not)."""
    actual_drift: Drift | None = None
    """The drift that is simulated, if it differs from the `drift` that is planned for."""
    calibration_time: Time | None = None
    """c, in seconds; the mean, if it is random. Required for a link that may calibrate."""
    calibration_spread: Time | None = None
    """The standard deviation of a gamma-distributed calibration time, in seconds (default 0)."""
    activation_time: Period | None = None
    """a, in seconds, for `allocator = "fixed"`."""
    probe_interval: Period | None = None
    """Active seconds between its probes (default: `triggered.interval`)."""
    trigger: Annotated[Probability, Field(gt=MIXED)] | None = None
    """Calibrate when a probe reads a fidelity under this (default: `triggered.trigger`)."""
    trigger_qber: Annotated[Probability, Field(gt=0, lt=0.5)] | None = None
    """`trigger` as an error rate: calibrate when a probe reads a QBER over this."""
    offset: Time | None = None
    """Seconds into its cycle at time 0. By default it is drawn afresh in each replication."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        for key in ("success", "fidelity"):
            if self.brightness and getattr(self, key) is not None:
                raise InputError("brightness gives this at each setting, so leave it out", (key,))
        return self

    @property
    def trigger_fidelity(self) -> float | None:
        """`trigger`, or `trigger_qber` as a fidelity."""
        return from_qber(self.trigger_qber) if self.trigger_qber else self.trigger


class LinkEntry(LinkSettings):
    """`[[links]]`: declares or overrides one link."""

    ends: tuple[Name, Name]
    """The two nodes, in either order."""


@lru_cache(maxsize=1 << 16)
def natural(name: str) -> tuple[tuple[str | tuple[int, str], ...], str]:
    """A sort key under which node 2 comes before node 10."""
    parts = re.split(r"([0-9]+)", name)
    return tuple((len(p), p) if i % 2 else p for i, p in enumerate(parts)), name


def ordered(one: str, other: str) -> Ends:
    """A link's ends in the order that names it."""
    return (one, other) if natural(one) <= natural(other) else (other, one)


def label(ends: Sequence[str], routine: str | None = None) -> str:
    """Such as "A–B" for a link, and "phase on A–B" or "timing at B" for a routine."""
    if not (routine := routine or getattr(ends, "routine", None)):
        return f"{ends[0]}–{ends[1]}"
    return f"{routine} at {ends[0]}" if ends[0] == ends[1] else f"{routine} on {ends[0]}–{ends[1]}"


def title(ends: Sequence[str], routine: str | None = None) -> str:
    """``label`` for a sentence, in which a link is "link A–B"."""
    is_routine = routine or isinstance(ends, RoutineEnds)
    return label(ends, routine) if is_routine else f"link {label(ends)}"


@dataclass(frozen=True, eq=False)
class Link:
    """One calibrated part of the network, with every default filled in: a link, or else one routine
    of a link or a node, which makes no pairs and has a best fidelity of 1."""

    ends: Ends
    settings: LinkSettings
    success: float
    curve: Curve
    """The drift that plans assume."""
    actual_curve: Curve
    """The drift that is simulated."""
    calibration_time: float
    calibration_spread: float
    max_loss: float
    """The loss at which the link reaches its floor; infinite without one."""
    max_activation: float
    """The age at which the link reaches its floor; infinite if it never does."""
    target: float | None = None
    """The fidelity at which its compensator stops; None for the best."""
    stops: tuple[Ends, ...] = ()
    """The links that deliver nothing while it calibrates: its own, or all those of its node."""
    after: tuple[str, ...] = ()
    """The names of the routines that run just before it."""
    fixed_activation: float | None = None
    """The activation time that it keeps under any allocator or policy, if it has one: a routine's
    fixed period, or infinity for a link that leaves all calibration to its routines."""

    def __post_init__(self) -> None:
        if not self.stops:
            object.__setattr__(self, "stops", (self.ends,))

    @property
    def name(self) -> str:
        return label(self.ends)

    @property
    def title(self) -> str:
        """Its name in a sentence: "link A–B", "phase on A–B" or "timing at B"."""
        return title(self.ends)

    @property
    def routine(self) -> str | None:
        """The routine's name; None for a link."""
        return getattr(self.ends, "routine", None)

    @property
    def node(self) -> str | None:
        """The node that a routine belongs to; None if it belongs to a link, or is one."""
        return self.ends[0] if self.ends[0] == self.ends[1] else None

    @property
    def stream(self) -> tuple[str, ...]:
        """The key of its random streams."""
        return (*self.ends, self.routine) if self.routine else self.ends

    def with_fixed_activation(self, seconds: float) -> Link:
        """A copy that keeps this activation time, whatever plans and policies would choose."""
        return replace(self, fixed_activation=seconds, max_activation=seconds)

    @property
    def is_heralded(self) -> bool:
        """Whether the link's attempts wait for a heralding signal, and so keep their own clock."""
        return self.settings.heralding in _CROSSINGS

    @property
    def herald_time(self) -> float:
        """The signalling delay: the seconds until both nodes know the outcome of an attempt."""
        crossings = _CROSSINGS.get(self.settings.heralding or "none", 0)
        return crossings * (self.settings.length or 0.0) / LIGHT_IN_FIBRE

    def pairs_per_slot(self, attempt_rate: float) -> float:
        """The mean number of pairs that the link makes in a slot when all its memories are free."""
        slots = max(self.herald_time * attempt_rate, 1.0)
        return self.success * (self.settings.memories or 1) / slots

    @property
    def fibre(self) -> FibreDrift | None:
        """The drift that is simulated, if that is a fibre's own motion."""
        drift = self.actual_curve.drift
        return drift if isinstance(drift, FibreDrift) else None

    def with_drift(self, drift: MeanDrift, actual_drift: MeanDrift | None = None) -> Link:
        """A copy that is planned for ``drift``, and simulated with ``actual_drift`` if given."""
        return _with_drift(self, drift, actual_drift)

    def at_setting(self, setting: float) -> Link:
        """A copy whose source is at this setting of its `brightness`."""
        actual = None if self.actual_curve is self.curve else self.actual_curve.drift
        settings = self.settings.model_copy(update={"setting": setting})
        return _rebuilt(self, settings, self.curve.drift, actual)

    @property
    def has_free_setting(self) -> bool:
        """Whether a plan has yet to choose its source's setting. Until then it is the cleanest."""
        return self.settings.brightness is not None and self.settings.setting is None

    def curve_for(self, drift: MeanDrift, best: float | None = None) -> Curve:
        """The curve that the link would have under ``drift``, and with another best fidelity."""
        return _stopping_at(self.target, Curve(drift, best or self.curve.best))

    @property
    def trigger(self) -> float | None:
        """The link's own trigger as a fidelity, if it has one."""
        return self.settings.trigger_fidelity

    @classmethod
    def build(
        cls,
        ends: Ends,
        settings: LinkSettings,
        drift: MeanDrift | None = None,
        actual_drift: MeanDrift | None = None,
        target: float | None = None,
    ) -> Link:
        """Make a link from ``settings``, whose drifts give way to any passed here. Raises
        ``InputError`` keyed by the setting at fault."""

        def refuse(key: str, cause: str) -> InputError:
            return InputError(f"{cause} ({title(ends)})", (key,))

        success, best = 1.0 if settings.success is None else settings.success, settings.fidelity
        if source := settings.brightness:
            setting = source.cleanest if settings.setting is None else settings.setting
            low, high = source.points[0][[0, -1]]
            if not low <= setting <= high:
                cause = f"{setting:g} is outside the measured settings, {low:g} to {high:g}"
                raise refuse("setting", cause)
            success, best = source.at(setting)
        best = best or 1.0
        curve = _stopping_at(target, Curve(drift or settings.drift or NO_DRIFT, best))
        actual_drift = actual_drift or settings.actual_drift
        actual = _stopping_at(target, Curve(actual_drift, best)) if actual_drift else curve
        if settings.trigger and settings.trigger_qber:
            raise refuse("trigger_qber", "says the same as trigger, so give only one of them")
        for key, each in (("drift", curve), ("actual_drift", actual)):
            if getattr(each.drift, "floor", 0) > best:
                raise refuse(key, f"its floor is above the best fidelity, {best:g}")
            if each.fresh <= 0:
                raise refuse(key, "it starts at a fidelity of 1/4 or less")
            if isinstance(each.drift, DriftProcess) and not each.never_rises():
                raise refuse(key, "its mean fidelity must be a number that never rises with age")

        floor, start = settings.min_fidelity, curve.fidelity_at(0)
        max_loss = allowed_loss(curve.fresh, floor)
        if max_loss < 0:
            raise refuse("min_fidelity", f"{floor:g} is above the best fidelity, {start:g}")
        max_activation = curve.age_at(max_loss)
        if max_activation < 1e-9:
            raise refuse("min_fidelity", f"{floor:g} is the best fidelity, so no time is left")

        if settings.length is None and (settings.loss or settings.heralding in _CROSSINGS):
            key = "loss" if settings.loss else "heralding"
            raise refuse(key, "needs the link's length, which is not known; set length")
        if settings.loss and settings.length:
            success *= 10 ** (-settings.loss * settings.length / 10)

        calibration, spread = settings.calibration_time or 0.0, settings.calibration_spread or 0.0
        if spread and not calibration:
            raise refuse("calibration_spread", "needs a calibration_time above 0")
        if not to_ticks(spread):
            spread = 0.0  # less than a tick
        limits = max_loss, max_activation
        return cls(ends, settings, success, curve, actual, calibration, spread, *limits, target)


def _stopping_at(target: float | None, curve: Curve) -> Curve:
    """The curve of a link whose calibrations stop at ``target``, if that is short of its start."""
    if not target or curve.fresh <= to_werner(target):
        return curve
    return replace(curve, residual=to_werner(target) / curve.fresh)


@lru_cache(maxsize=4096)  # replications then share the Link, and allocators' caches of it
def _with_drift(link: Link, drift: MeanDrift, actual_drift: MeanDrift | None) -> Link:
    settings = link.settings
    if not actual_drift:
        settings = settings.model_copy(update={"actual_drift": None})
    return _rebuilt(link, settings, drift, actual_drift)


def _rebuilt(
    link: Link, settings: LinkSettings, drift: MeanDrift, actual_drift: MeanDrift | None
) -> Link:
    changed = Link.build(link.ends, settings, drift, actual_drift, link.target)
    changed = replace(changed, stops=link.stops, after=link.after)
    fixed = link.fixed_activation
    return changed if fixed is None else changed.with_fixed_activation(fixed)
