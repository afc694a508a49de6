"""Groups of paths that shared links join. What one group does is nothing to another."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Protocol, TypeVar


class _OnLinks(Protocol):
    @property
    def links(self) -> Sequence[int]: ...


Routed = TypeVar("Routed", bound=_OnLinks)


def joined(paths: Sequence[Sequence[Hashable]]) -> list[list[int]]:
    """For paths given by their links: the places of each group's paths, all in rising order."""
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
    """The paths themselves, in those groups."""
    return [[paths[i] for i in group] for group in joined([path.links for path in paths])]
