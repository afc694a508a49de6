"""The table of measured against predicted throughput, for paths, epochs, methods or points."""

from __future__ import annotations

from collections.abc import Sequence

from qcalsim.analysis.measures import MEASURES
from qcalsim.analysis.verdicts import NOT_JUDGED, PARTLY_JUDGED, PROMISE_BROKEN
from qcalsim.basics.plain_data import Row
from qcalsim.display import words
from qcalsim.display.blocks import MOST_ROWS, Badge, Cell, Strip, Table

_FARTHEST = 1.0  # the widest scale of a strip: 100% of the prediction


def check_table(
    title: str,
    names: Sequence[str],
    rows: Sequence[tuple[Sequence[str], Row]],
    tolerance: float,
    total: int = 0,
    measures: Sequence[str] = (),
    rates: str = "pairs a second",
) -> Table:
    """Each row is its cells under ``names``, and its check. ``measures`` are further columns."""
    total, rows = max(total, len(rows)), rows[:MOST_ROWS]
    departures = [_departures(check) for _, check in rows]
    farthest = max((abs(x) for each in departures for x in each or ()), default=0)
    reach = max(min(1.1 * farthest, _FARTHEST), 1.6 * tolerance, 1e-9)
    headers = [*names, "predicted", "measured", "95% interval"]
    headers += [*(words.heading(MEASURES[name], unit=False) for name in measures), "verdict"]
    verdict_column = len(headers) - 1
    cells: list[list[Cell]] = [
        [
            *labels,
            _predicted(check),
            words.rate(check["measured"]),
            words.span(check["ci_low"], check["ci_high"]),
            *(words.measure(MEASURES[name], check.get(name)) for name in measures),
            _badge(check),
        ]
        for labels, check in rows
    ]
    caption = f"Rates are {rates}."
    if any(departures):
        headers.append("measured − predicted")
        for row, departure, (_, check) in zip(cells, departures, rows, strict=True):
            row.append(_strip(departure, reach, tolerance, check["verdict"]) if departure else "")
        caption += (
            " The mark is the measurement and the line its 95% interval; the shaded band is the "
            f"prediction ± {100 * tolerance:g}%."
        )
    return Table(
        title,
        headers,
        cells,
        caption,
        left=(*range(len(names)), verdict_column, verdict_column + 1),
        total=total,
        optional=list(reversed(range(len(names) + (3 if measures else 2), verdict_column))),
        graphic=(verdict_column + 1,),
    )


def _predicted(check: Row) -> str:
    rough = check.get("approximate") and check["predicted"]
    return f"≈{words.rate(check['predicted'])}" if rough else words.rate(check["predicted"])


def _badge(check: Row) -> Badge:
    if check.get("status") in ("infeasible", "unreachable") and not check["measured"]:
        return Badge(None, check["status"])
    if check.get("judgement") in (NOT_JUDGED, PARTLY_JUDGED, PROMISE_BROKEN):
        return Badge(None, check["judgement"])
    if check["predicted"] == 0 and not check["verdict"] and check.get("reason"):
        return Badge(None, "link down")
    judged = check["predicted"] is not None or check["verdict"] == "disagrees"
    return Badge(check["verdict"] if judged else None)


def _departures(check: Row) -> list[float] | None:
    """How far the measurement and the ends of its interval are from the prediction, as shares."""
    if not check["predicted"] or check["measured"] is None:
        return None
    values = (check[key] for key in ("measured", "ci_low", "ci_high"))
    return [(check["measured"] if x is None else x) / check["predicted"] - 1 for x in values]


def _strip(departures: list[float], reach: float, tolerance: float, verdict: str | None) -> Strip:
    """``reach`` is the departure at either end of the strip."""
    mean, low, high = (round(50 + 50 * max(-1, min(x / reach, 1)), 1) for x in departures)
    decimals = 2 if abs(departures[0]) < 0.1 else 0
    text = f"{departures[0]:+z.{decimals}%}".replace("-", "−")
    return Strip(mean, low, high, round(50 * tolerance / reach, 1), text, verdict)
