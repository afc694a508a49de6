"""Old spellings: what a release offered under a name that the design no longer uses.

They all keep working, and nothing inside qcalsim calls them. ``tests/released-*.json`` list
everything that each release offered.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from qcalsim.registry import MODES, PROTOCOLS, built_in


class OldScenarioMembers:
    @property
    def by_hand(self: Any) -> bool:
        """Whether links follow their own ``activation_time``."""
        return bool(built_in(MODES, self.schedule.mode)().model().follows_given_periods(self))


class OldScheduleMembers:
    @property
    def method(self: Any) -> str:
        """What chooses the periods: the allocator, or else the mode."""
        return str(
            self.allocator if built_in(MODES, self.mode)().model().uses_allocator else self.mode
        )


class OldProtocolMembers:
    @property
    def stores(self: Any) -> bool:
        """Whether nodes store pairs."""
        return not built_in(PROTOCOLS, self.kind)().model().is_coincident

    def worst_storage(self: Any, links: int) -> float:
        """The most slots of storage that a pair delivered over ``links`` links can have had."""
        return built_in(PROTOCOLS, self.kind)().model().worst_storage(self, links)  # type: ignore[no-any-return]


class OldReplayMembers:
    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        extra: Mapping[str, str | bytes] | None = None,
    ) -> None:
        """The same as ``qcalsim.save(replay, folder)``."""
        _public("save")(self, folder, overwrite=overwrite, extra=extra)


def save_paper_study(
    study: Any, folder: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """The same as ``qcalsim.save(study, folder)``."""
    _public("save")(study, folder, overwrite=overwrite)


def _public(name: str) -> Any:
    import qcalsim

    return getattr(qcalsim, name)


# A sweep saved by 0.1 holds each replication as bare lists, in these orders.
OLD_SWEEP_LAYOUT = "acb59d"
_OLD_PATH_COLUMNS = (
    *("pairs", "below_threshold", "attempts", "up_ticks", "fidelity_sum", "own_turns_pairs"),
    *("other_turns_pairs", "requested_ticks", "gaps", "gap_seconds", "completed", "expired"),
    *("unfinished", "infeasible", "unreachable", "started", "waiting_seconds"),
    *("completion_seconds", "longest_outage_ticks", "lowest_fidelity"),
    *("overlap", "overlap_attempts"),
)
_OLD_EPOCH_COLUMNS = (
    *("epoch", "path", "pairs", "attempts", "up_ticks", "disturbed", "crowded", "overlap"),
)


def upgraded_replication(old: dict[str, Any]) -> dict[str, Any]:
    """A replication from a sweep saved by 0.1, with its columns named as they are now."""
    paths = {name: [row[i] for row in old["rows"]] for i, name in enumerate(_OLD_PATH_COLUMNS)}
    paths["highest_fidelity"] = [1.0] * len(old["rows"])
    paths["x_error_excess"] = paths["z_error_excess"] = [0.0] * len(old["rows"])
    epochs = {name: [row[i] for row in old["stints"]] for i, name in enumerate(_OLD_EPOCH_COLUMNS)}
    for name in ("below_threshold", "fidelity_sum"):  # a sweep's table has no use for them
        epochs[name] = [0.0] * len(old["stints"])
    kept = {key: value for key, value in old.items() if key not in ("rows", "stints")}
    return {**kept, "paths": paths, "epochs": epochs}


def with_trace_starts(data: Any) -> Any:
    """Plain data with `start = 0` spelled out in every trace, as it was before 0.3. The identity of
    a sweep and of its points depends on that."""
    if isinstance(data, list):
        return [with_trace_starts(item) for item in data]
    if not isinstance(data, dict):
        return data
    keys = {key: with_trace_starts(value) for key, value in data.items()}
    return {"start": 0.0, **keys} if keys.get("model") == "trace" else keys
