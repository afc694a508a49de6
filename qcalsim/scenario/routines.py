"""The `[[routines]]` table."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from qcalsim.basics.fields import AnyCase, Name, Period, Probability, Section, Time
from qcalsim.errors import shown
from qcalsim.physics.drift_models import Drift
from qcalsim.physics.werner import MIXED


def _routine_name(value: Any) -> str:
    if not isinstance(value, str) or not value.strip()[:1].isalpha():
        raise ValueError(f"must be a name that begins with a letter, not {shown(value)}")
    return value.strip()


def _one_or_more(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


RoutineName = Annotated[str, BeforeValidator(_routine_name)]
PLACE_KEYS = ("link", "node", "each")


class Routine(Section):
    """`[[routines]]`: a named calibration of a link or a node, beside the link's own. It takes no
    default from `[link]`."""

    name: RoutineName
    """Such as "polarisation". The same name again, with a place, changes it in that one place."""
    link: tuple[Name, Name] | None = None
    """The two ends of the link that it belongs to. With no place, every link has its own."""
    node: Name | None = None
    """Instead of `link`: the node that it belongs to. It stops all that node's links."""
    each: Annotated[Literal["link", "node"], AnyCase] | None = None
    """Instead of one place: every link has its own (the default), or every node."""
    after: Annotated[tuple[RoutineName, ...], BeforeValidator(_one_or_more)] | None = None
    """Routines that must be fresh for this one. Those that share a link with it run just before."""
    calibration_time: Time | None = None
    """The seconds that one run takes; the mean, if it is random. Required."""
    calibration_spread: Time | None = None
    """The standard deviation of a gamma-distributed run, in seconds (default 0)."""
    drift: Drift | None = None
    """How fidelity falls from 1 with the routine's age (default: it does not). That multiplies the
    Werner parameter of each path over its link, or through or to its node, once."""
    actual_drift: Drift | None = None
    """The drift that is simulated, if it differs from the `drift` that is planned for."""
    min_fidelity: Probability | None = None
    """The routine's floor: it runs before its own fidelity falls below this."""
    activation_time: Period | None = None
    """A fixed period: it falls due this many seconds after its last run ended, under any allocator
    or policy. By default the plan chooses."""
    offset: Time | None = None
    """Seconds into its cycle at time 0. By default it is drawn afresh in each replication."""
    probe_interval: Period | None = None
    """Active seconds between its probes (default: `triggered.interval`)."""
    trigger: Annotated[Probability, Field(gt=MIXED)] | None = None
    """Run when a probe reads the routine's own fidelity under this (default:
    `triggered.trigger`)."""
    trigger_qber: Annotated[Probability, Field(gt=0, lt=0.5)] | None = None
    """`trigger` as an error rate."""

    @property
    def is_of_nodes(self) -> bool:
        return self.node is not None or self.each == "node"

    @property
    def has_place(self) -> bool:
        """Whether the entry is for one link or node, and not for each."""
        return self.link is not None or self.node is not None
