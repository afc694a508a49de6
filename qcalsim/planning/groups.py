"""Groups of paths that are connected by shared links. Groups do not affect each other."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Protocol, TypeVar


class _OnLinks(Protocol):
    @property
    def links(self) -> Sequence[int]: ...


Routed = TypeVar("Routed", bound=_OnLinks)


def joined(paths: Sequence[Sequence[Hashable]]) -> list[list[int]]:
    """Group the paths, each given by its links. Return each group's path indices, ascending."""
    users: defaultdict[Hashable, list[int]] = defaultdict(list)
    for path, links in enumerate(paths):
        for link in links:
            users[link].append(path)
    groups = []
    for first, links in enumerate(paths):
        if links and links[0] not in users:
            continue  # it is in an earlier group
        found, frontier = {first}, list(links)
        while frontier:
            for path in set(users.pop(frontier.pop(), ())) - found:
                found.add(path)
                frontier += paths[path]
        groups.append(sorted(found))
    return groups


def components(paths: Sequence[Routed]) -> list[list[Routed]]:
    """Split the paths into groups that share no link with each other."""
    return [[paths[i] for i in group] for group in joined([path.links for path in paths])]
