"""A scenario with everything spelled out: what planning and simulation work from."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from qcalsim.physics.link import Ends, Link, ordered
from qcalsim.scenario.scenario import Scenario


@dataclass(frozen=True, eq=False)
class System:
    scenario: Scenario
    """The resolved scenario: every node, link and demand is listed, and it refers to no file."""
    links: tuple[Link, ...]
    """Sorted by their ends, so that nothing depends on the order in which they were listed."""
    warnings: tuple[str, ...] = ()
    written: Scenario | None = None
    """The scenario before it was resolved, which a saved folder keeps for what-ifs."""

    @cached_property
    def index(self) -> dict[Ends, int]:
        return {link.ends: i for i, link in enumerate(self.links)}

    def along(self, route: tuple[str, ...]) -> tuple[int, ...]:
        """The positions in ``links`` of a route's links."""
        return tuple(self.index[ordered(*hop)] for hop in pairwise(route))
