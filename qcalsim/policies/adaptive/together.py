"""Which links to calibrate at once, when a path has spent its budget."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache

from qcalsim.simulation.control import ControlledLink

_CLEARLY_BETTER = 1.1


def calibrate_together(
    path: Sequence[ControlledLink], loss_of: Callable[[ControlledLink], float], crews: int | None
) -> list[ControlledLink]:
    """Choose the path's worst link, and any other whose loss justifies the cost of calibrating it.

    The chosen links pause other paths too. Those paths' other links join in, if that removes more
    loss for each path that is paused. No more links calibrate than there are ``crews``.
    """
    loss = cache(loss_of)
    worst, total = max(path, key=loss), sum(map(loss, path)) or 1.0
    pause_seconds, chosen = worst.calibration_time or 1e-9, []
    for link in path:
        # The cost counts pauses of a path: any extra wait for this one, and the link's others.
        relative_time = link.calibration_time / pause_seconds
        cost = max(relative_time - 1, 0.0) + relative_time * max(len(link.paths) - 1, 0)
        if loss(link) == loss(worst) or (
            link.can_calibrate and loss(link) / total >= cost / (cost + 4)
        ):
            chosen.append(link)
    if crews is not None:
        return sorted(chosen, key=loss, reverse=True)[:crews]

    def loss_per_pause(links: Sequence[ControlledLink]) -> float:
        paused = {served for link in links for served in link.paths}
        return sum(loss(link) * len(link.paths) for link in links) / max(len(paused), 1)

    longest = max(link.calibration_time for link in chosen)
    others = [
        other
        for link in chosen
        for served in link.paths
        if served.links != tuple(path)
        for other in served.links
        if other.can_calibrate and not other.is_down and other.calibration_time <= longest
    ]
    wider = list(dict.fromkeys([*chosen, *others]))
    return wider if loss_per_pause(wider) > _CLEARLY_BETTER * loss_per_pause(chosen) else chosen
