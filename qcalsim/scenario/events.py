"""The `[[events]]` table: things that happen to links at given times."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import Field

from qcalsim.basics.fields import Flag, Name, Period, Probability, Section, Time, tagged
from qcalsim.physics.drift_models import DriftCurve
from qcalsim.physics.link import Ends, Link
from qcalsim.scenario.routines import RoutineName


class _Event(Section):
    time: Time
    """Seconds from the start of the run."""
    link: tuple[Name, Name] | None = None
    """The two ends of the link that it happens to."""
    node: Name | None = None
    """Instead of `link`: it happens to every link of this node. With neither, to every link."""
    routine: RoutineName | None = None
    """The name of the routine that it happens to there. By default an outage or a calibration takes
    in the links' routines, and a change of fidelity is to the link's own."""

    def hits(self, ends: tuple[str, str]) -> bool:
        """Whether it happens to this link. Names must have been resolved."""
        return ends == self.link if self.link else self.node is None or self.node in ends

    def reaches(self, part: Link) -> bool:
        """Whether it happens to this link or routine."""
        if self.routine is None:
            return not part.routine and self.hits(part.ends)
        if self.node and part.node:
            return part.routine == self.routine and self.node == part.node
        return part.routine == self.routine and any(map(self.hits, part.stops))


class _OfWholeLinks(_Event):
    def reaches(self, part: Link) -> bool:
        """A node's routine goes on serving its other links, unless the event hits them all."""
        return super().reaches(part) if self.routine else all(map(self.hits, part.stops))


class Outage(_OfWholeLinks):
    """The link fails. It keeps ageing, and a calibration under way must start again."""

    kind: Literal["outage"] = "outage"
    duration: Period | None = None
    """Seconds until it is repaired (default: never)."""
    reroute: Flag = False
    """Move requests to the shortest route that is left, until the repair."""
    recalibrate: Flag = False
    """Calibrate after the repair, whatever the link's age."""
    from_log: Flag | None = None
    """Marks, in a resolved scenario, an outage that is made afresh from `[recorded]`."""


class DriftChange(_Event):
    """The link drifts along another curve, onwards from the fidelity that it has reached."""

    kind: Literal["drift"] = "drift"
    drift: DriftCurve
    """The new drift model."""
    replan: Flag = False
    """Tell the scheduler, which plans again. By default it keeps planning for the old drift."""


class FidelityDrop(_Event):
    """The link suddenly loses fidelity, until its next calibration. The scheduler is not told."""

    kind: Literal["fidelity-drop"] = "fidelity-drop"
    drop: Probability
    """How far its fidelity falls. It stops at 1/4."""


class ForcedCalibration(_OfWholeLinks):
    """The link calibrates now, unless it is doing so already; in an outage, after the repair."""

    kind: Literal["calibration"] = "calibration"


AnyEvent = Outage | DriftChange | FidelityDrop | ForcedCalibration
Event = Annotated[AnyEvent, Field(discriminator="kind"), tagged("kind")]


class PaceChange(DriftChange):
    """A link's daily pattern moves on to its next pace. No scenario lists these."""

    drift: Any
    moves_link: bool = True
    """False if it is only news to the scheduler, because the link has a drift of its own."""


def aimed_at(ends: Ends) -> dict[str, Any]:
    """The keys that make an event happen to the one link or routine with these ``ends``."""
    place = {"node": ends[0]} if ends[0] == ends[1] else {"link": (ends[0], ends[1])}
    return place | {"routine": getattr(ends, "routine", None)}
