"""Where the paths' time went, in tables and words. Runs saved before version 0.3 have none."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from qcalsim.analysis.time_lost import CAUSES, rates_if_always_up
from qcalsim.basics.plain_data import Row
from qcalsim.display import words
from qcalsim.display.blocks import MOST_ROWS, Table
from qcalsim.physics.link import label

_SPLIT = "A moment when several links are down is split equally among them."
_BY_RATE = " Each path counts by the rate that it has while it is up."
_NO_LINK = "no link"
_ALIKE = 1.1  # a link must cost this many times as much as the next to be called the bottleneck
_WENT_DOWN = {
    "independently": "went down independently",
    "together": "went down together",
    "in turn": "went down in turn",
    "inconclusive": "may or may not have gone down independently",
}


def table_by_path(paths: Sequence[Row]) -> Table | None:
    """A row for each path that lost time, with the link that cost it most."""
    losing = [path for path in paths if path.get("time_lost") and path["route"]]
    rows = [([words.path_name(path)], path["time_lost"]) for path in losing]
    table = _table("Time lost", ["path"], rows)
    if table and any(len(path["route"]) > 2 for path in losing):
        table.left = (0, len(table.headers))
        table.headers = [*table.headers, "most of it on link"]
        table.rows = [[*row, _worst_link(p)] for row, p in zip(table.rows, losing, strict=False)]
    return table


def table_by_link(paths: Sequence[Row]) -> Table | None:
    """A row for each link of each path."""
    rows = [
        ([words.path_name(path), link], lost)
        for path in paths
        for link, lost in _by_link(path).items()
    ]
    return _table("Time lost, by link", ["path", "link"], rows)


def table_of_links(paths: Sequence[Row], most: int = MOST_ROWS) -> Table | None:
    """A row for each of the ``most`` costly links, over all paths together."""
    links = list(_by_link({"time_lost": _pooled(paths)}).items())
    if len(links) > most:
        rest = [each for _, lost in links[most - 1 :] for each in lost]
        links[most - 1 :] = [(f"{len(links) - most + 1:,} others", rest)]
    table = _table("Time lost, by link", ["time lost on"], [([name], lost) for name, lost in links])
    if not table:
        return None
    if len(table.headers) > 3:
        table.headers = [table.headers[0], "total", *table.headers[2:]]
    else:  # one cause is the whole of it
        table.headers, table.rows = table.headers[::2], [row[::2] for row in table.rows]
    if len(paths) > 1:
        table.caption += _BY_RATE
    return table


def bottleneck(paths: Sequence[Row]) -> str | None:
    """A sentence on the link that costs most, and on why."""
    links = {k: v for k, v in _by_link({"time_lost": _pooled(paths)}).items() if k != _NO_LINK}
    if len(links) < 2:
        return None
    (name, lost), (_, next_lost), *_ = links.items()
    if _sum(lost) < _ALIKE * _sum(next_lost):
        alike = [name for name, each in links.items() if _ALIKE * _sum(each) > _sum(lost)]
        which = " and ".join(alike) if len(alike) == 2 else f"{len(alike):,} links"
        each = words.small_share(_sum(lost))
        return f"No single bottleneck: {which} each cost about {each} of the time."
    cause = max(CAUSES, key=lambda cause: _sum([x for x in lost if x["cause"] == cause]))
    return (
        f"The bottleneck is link {name}: it costs {words.small_share(_sum(lost))} of the time, "
        f"mostly {cause.replace('-', ' ')}."
    )


def worst_loss(path: Row) -> str:
    """The link and the cause that cost a path most."""
    if not (lost := max(path.get("time_lost") or (), key=lambda x: x["share"], default=None)):
        return "–"
    link = label(lost["link"]) if lost["link"] else _NO_LINK
    return f"{link}, {lost['cause'].replace('-', ' ')}"


def _pooled(paths: Sequence[Row]) -> list[Row]:
    """The entries of every routed path's ``time_lost``, as shares of what all could deliver."""
    routed = [path for path in paths if path["route"] and path.get("time_lost") is not None]
    rates = rates_if_always_up(routed)
    total = sum(rates)
    return [
        {**lost, "share": lost["share"] * rate / total}
        for path, rate in zip(routed, rates, strict=True)
        for lost in path["time_lost"]
    ]


def table_by_method(methods: Sequence[Row]) -> Table | None:
    """A row for each method of a comparison, over all its paths together."""
    rows = [([x["method"]], _pooled(x["paths"])) for x in methods if _is_accounted(x)]
    table = _table("Time lost, by cause", ["method"], rows)
    if table and any(len(method["paths"]) > 1 for method in methods):
        table.caption += _BY_RATE
    return table


def lost_by(method: Row) -> float | None:
    """The total of its row in ``table_by_method``. A bound, or a method that was saved with no
    account of its time, has only the share of goodput that it lost."""
    return _sum(_pooled(method["paths"])) if _is_accounted(method) else method.get("lost")


def _is_accounted(method: Row) -> bool:
    return any(x.get("route") and x.get("time_lost") is not None for x in method.get("paths", ()))


def independence_sentences(paths: Sequence[Row]) -> Iterator[str]:
    """For paths that have no prediction to be judged against."""
    unjudged = [path for path in paths if path["predicted"] is None and path.get("links_down")]
    if len(unjudged) > 2:
        counts = Counter(path["links_down"] for path in unjudged).most_common()
        said = (f"{_WENT_DOWN[how]} on {words.counted(count, 'path')}" for how, count in counts)
        yield f"Links {', and '.join(said)}."
        return
    for path in unjudged:
        up, product = (f"{path[key]:.2%}" for key in ("availability", "product_of_duty_cycles"))
        yield (
            f"The links of {words.path_name(path)} {_WENT_DOWN[path['links_down']]}: it was up "
            f"{up} of the time, and the product of their duty cycles is {product}."
        )


def _table(
    title: str, names: Sequence[str], rows: Sequence[tuple[Sequence[str], Sequence[Row]]]
) -> Table | None:
    """Each row is its cells under ``names``, and its entries of ``time_lost``."""
    causes = [c for c in CAUSES if any(x["cause"] == c for _, lost in rows for x in lost)]
    if not causes:
        return None
    cells = [
        [
            *labels,
            words.small_share(_sum(lost)),
            *(words.small_share(_sum([x for x in lost if x["cause"] == c])) for c in causes),
        ]
        for labels, lost in rows[:MOST_ROWS]
    ]
    headers = [*names, "time lost", *(cause.replace("-", " ") for cause in causes)]
    return Table(title, headers, cells, _SPLIT, left=range(len(names)), total=len(rows))


def _by_link(path: Row) -> dict[str, list[Row]]:
    """The link that cost most comes first."""
    found = defaultdict(list)
    for lost in path.get("time_lost") or ():
        found[label(lost["link"]) if lost["link"] else _NO_LINK].append(lost)
    return dict(sorted(found.items(), key=lambda item: -_sum(item[1])))


def _worst_link(path: Row) -> str:
    link, lost = next(iter(_by_link(path).items()))
    return f"{link}, {words.small_share(_sum(lost))}"


def _sum(lost: Sequence[Row]) -> float:
    return float(sum(each["share"] for each in lost))
