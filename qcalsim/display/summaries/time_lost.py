"""Where the paths' time went, in tables and words. Runs saved before version 0.3 have none."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence

from qcalsim.analysis.time_lost import CAUSES, rates_if_always_up
from qcalsim.basics.plain_data import Row
from qcalsim.display import words
from qcalsim.display.blocks import MOST_ROWS, Table
from qcalsim.display.cycle_rows import name_of, place_of
from qcalsim.physics.link import label

_SPLIT = "A moment when several links are down is split equally among them."
_BY_RATE = " Each path counts by the rate that it has while it is up."
_NO_LINK = "no link"
_MOST_COLUMNS = 6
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
    routines = _has_routines(losing)
    if table and (routines or any(len(path["route"]) > 2 for path in losing)):
        table.left = (0, len(table.headers))
        table.headers = [*table.headers, "most of it to" if routines else "most of it on link"]
        table.rows = [[*row, _worst_link(p)] for row, p in zip(table.rows, losing, strict=False)]
    return table


def table_by_link(paths: Sequence[Row]) -> Table | None:
    """A row for each link of each path, and for each routine in each of its places."""
    rows = [
        ([words.path_name(path), link], lost)
        for path in paths
        for link, lost in _by_link(path).items()
    ]
    part = "link or routine" if _has_routines(paths) else "link"
    return _table(f"Time lost, by path and {part}", ["path", part], rows)


def table_of_run(run: Row, most: int = MOST_ROWS) -> Table | None:
    """``table_of_links``, with how often each routine was measured to run."""
    table = table_of_links(run["paths"], most)
    if not table or not _has_routines(run["paths"]):
        return table
    costly = {name_of(lost) for lost in _pooled(run["paths"]) if place_of(lost)}
    periods = defaultdict(list)
    for row in (*run["links"], *run.get("routines", ())):
        if row["calibrations"] and name_of(row) in costly:
            name = row.get("name") or f"link {name_of(row)}"
            periods[name].append(run["duration"] / row["calibrations"])
    table.optional = range(len(table.headers) - 1, 1, -1)  # the causes
    table.headers = [*table.headers, "runs every"]
    table.rows = [[*x, words.time_range(periods[str(x[0])], words.rough_time)] for x in table.rows]
    table.caption += " Periods are measured means; a range is over a routine's places."
    return table


def table_of_links(paths: Sequence[Row], most: int = MOST_ROWS) -> Table | None:
    """A row for each of the ``most`` costly links and routines, over all paths together. A routine
    has one row for all its places."""
    routines = _has_routines(paths)
    links = list(_grouped(_pooled(paths), _culprit if routines else _place).items())
    if len(links) > most:
        rest = [each for _, lost in links[most - 1 :] for each in lost]
        links[most - 1 :] = [(f"{len(links) - most + 1:,} others", rest)]
    title, heading = ("routine", "time lost to") if routines else ("link", "time lost on")
    table = _table(f"Time lost, by {title}", [heading], [([name], lost) for name, lost in links])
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
    """A sentence on the link or routine that costs most, and on why or where."""
    costs = {k: v for k, v in _grouped(_pooled(paths), _culprit).items() if k != _NO_LINK}
    if len(costs) < 2:
        return None
    (name, lost), (_, next_lost), *_ = costs.items()
    share = words.small_share(_sum(lost))
    if _sum(lost) < _ALIKE * _sum(next_lost):
        alike = [each[0] for each in costs.values() if _ALIKE * _sum(each) > _sum(lost)]
        which = several([(each["link"], each.get("routine")) for each in alike])
        return f"No single bottleneck: {which} each cost about {share} of the time."
    cause = max(CAUSES, key=lambda cause: _sum([x for x in lost if x["cause"] == cause]))
    said = f"The bottleneck is {name}: it costs {share} of the time"
    if not lost[0].get("routine") or cause != "calibrating":
        return f"{said}, mostly {cause.replace('-', ' ')}."
    (place, own), *others = _grouped(lost, _place).items()
    if others and _sum(own) >= _ALIKE * _sum(others[0][1]):
        return (
            f"{said}, the largest part{place.removeprefix(name)} ({words.small_share(_sum(own))})."
        )
    return f"{said}."


def several(parts: Sequence[tuple[Sequence[str], str | None]]) -> str:
    """Two by name, or more by their number. Each is a link's ends, or else a routine's name."""
    if len(parts) == 2:
        return " and ".join(routine or label(ends) for ends, routine in parts)
    kinds = sorted({"routines" if routine else "links" for _, routine in parts})
    return f"{len(parts):,} {' and '.join(kinds)}"


def worst_loss(path: Row) -> str:
    """The link and the cause that cost a path most."""
    if not (lost := max(path.get("time_lost") or (), key=lambda x: x["share"], default=None)):
        return "–"
    return f"{_place(lost)}, {lost['cause'].replace('-', ' ')}"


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


def table_by_method_and_routine(methods: Sequence[Row]) -> Table | None:
    return table_by_routine(["method"], [([x["method"]], x.get("paths", ())) for x in methods])


def table_by_routine(
    names: Sequence[str], runs: Sequence[tuple[Sequence[str], Sequence[Row]]]
) -> Table | None:
    """A column for each of the costliest routines, and a row for each run, which is its cells under
    ``names`` and its paths."""
    runs = [(cells, paths) for cells, paths in runs if _is_accounted({"paths": paths})]
    if not any(_has_routines(paths) for _, paths in runs):
        return None
    pooled = [[lost for lost in _pooled(paths) if lost.get("routine")] for _, paths in runs]
    routines = list(_grouped([x for own in pooled for x in own], _culprit))[:_MOST_COLUMNS]
    rows = [
        [*cells, *(words.small_share(_sum(_grouped(own, _culprit).get(x, []))) for x in routines)]
        for (cells, _), own in zip(runs[:MOST_ROWS], pooled, strict=False)
    ]
    headers = [*names, *(f"lost to {name}" for name in routines)]
    title = "Time lost, by routine"
    return Table(title, headers, rows, _SPLIT, left=range(len(names)), total=len(runs))


def _has_routines(paths: Sequence[Row]) -> bool:
    return any(lost.get("routine") for path in paths for lost in path.get("time_lost") or ())


def _place(lost: Row) -> str:
    """A link, or a routine in one place."""
    return name_of(lost) if place_of(lost) else _NO_LINK


def _culprit(lost: Row) -> str:
    """A link, or a routine in any of its places."""
    return lost.get("routine") or (f"link {name_of(lost)}" if lost["link"] else _NO_LINK)


def _by_link(path: Row) -> dict[str, list[Row]]:
    return _grouped(path.get("time_lost") or (), _place)


def _grouped(time_lost: Sequence[Row], name: Callable[[Row], str]) -> dict[str, list[Row]]:
    """The group that cost most comes first."""
    found = defaultdict(list)
    for lost in time_lost:
        found[name(lost)].append(lost)
    return dict(sorted(found.items(), key=lambda item: -_sum(item[1])))


def _worst_link(path: Row) -> str:
    link, lost = next(iter(_by_link(path).items()))
    return f"{link}, {words.small_share(_sum(lost))}"


def _sum(lost: Sequence[Row]) -> float:
    return float(sum(each["share"] for each in lost))
