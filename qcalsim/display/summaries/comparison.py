"""A comparison in words, and its table."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from qcalsim.analysis.aims import KEY, Aim, ranking_in
from qcalsim.basics.plain_data import Row
from qcalsim.display import words
from qcalsim.display.blocks import Badge, Bar, Block, Cell, Line, Table, lines
from qcalsim.display.summaries.key import ESTIMATE, qber, shows_key
from qcalsim.display.summaries.run import measure_table
from qcalsim.display.summaries.time_lost import (
    lost_by,
    table_by_method,
    table_by_method_and_routine,
)
from qcalsim.notes import option
from qcalsim.studies.comparison import PROBING_METHODS, Comparison
from qcalsim.studies.hindsight import HINDSIGHT

BOUND = "a bound that no network can run"


def marks(row: Mapping[str, Any]) -> str:
    """* for a bound that cannot be run, and † for a plan that breaks a threshold."""
    return ("" if row["runnable"] else "*") + ("" if row["feasible"] else "†")


def marked(row: Mapping[str, Any]) -> str:
    return str(row["method"]) + marks(row)


def loses_pairs(row: Mapping[str, Any]) -> bool:
    """Whether some of a method's pairs fell below their threshold."""
    return bool(row["measured"] and row["goodput"] < row["measured"] * (1 - 1e-9))


def goes_by_goodput(rows: Iterable[Mapping[str, Any]]) -> bool:
    """Whether plans that keep every threshold on paper deliver bad pairs too, as under random
    drift. What they are on paper then says little."""
    return any(row["feasible"] and loses_pairs(row) for row in rows)


def contenders(rows: Sequence[Row]) -> list[Row]:
    """The methods that may be called the best."""
    any_plan = goes_by_goodput(rows) or any(row["method"] in PROBING_METHODS for row in rows)
    return [row for row in rows if row["runnable"] and (row["feasible"] or any_plan)]


def slips(rows: Iterable[Mapping[str, Any]]) -> list[str]:
    """A sentence on plans that keep every threshold on paper, but did not in the run."""
    shares = [
        f"{row['method']} {100 * (1 - row['goodput'] / row['measured']):.3g}%"
        for row in rows
        if row["feasible"] and loses_pairs(row)
    ]
    start = "Some pairs fell below threshold, though the plans keep it on paper"
    return [f"{start}: {', '.join(shares)}."] if shares else []


def broken_promises(rows: Iterable[Row]) -> list[str]:
    broken = [row["method"] for row in rows if row.get("promise_verdict") == "broken"]
    return [f"A promise is broken under {', '.join(broken)}."] if broken else []


def ranked(comparison: Row) -> list[Row]:
    """The methods of a comparison's JSON, best first."""
    return sorted(comparison["methods"], key=lambda row: -row[ranking_in(comparison).name])


def summary(comparison: Comparison) -> Iterator[Block]:
    document, aim = comparison.to_dict(), comparison.aim
    rows = ranked(document)
    yield from (Line(text, tone="bad") for text in broken_promises(rows))
    yield from headline(rows, aim)
    yield Line(
        f"Totals over all paths, in {aim.rate}, on the same streams; most {aim.label} first."
    )
    if len(rows) > 1:
        yield Line(
            f"Differences are from {comparison.baseline}; {option('baseline')} chooses another."
        )
    yield method_table(document)
    yield from lines([ESTIMATE] * shows_key(document))
    yield from filter(None, [table_by_method(rows), table_by_method_and_routine(rows)])
    if own := next(iter(comparison.results.values())).plan.system.measures:
        yield measure_table("Your own measures", rows, own, "method")
    if wrong := [row["method"] for row in rows if row["verdict"] == "disagrees"]:
        yield Line(f"The measurement disagrees with the prediction for {', '.join(wrong)}.")
    yield from lines([*legend(rows), *slips(rows)])
    if clocked := [row["method"] for row in rows if _on_a_clock(comparison, row["method"])]:
        yield Line(
            f"The price of {' and '.join(clocked)}: links must share a clock, and paths go down "
            "together."
        )
    yield from lines([*comparison.notes, *left_out(comparison.refused)])


def headline(rows: Sequence[Row], aim: Aim) -> Iterator[Block]:
    if usable := contenders(rows):
        best = max(usable, key=lambda row: row[aim.name])
        keeps = aim.needs_threshold and all(x["feasible"] and not loses_pairs(x) for x in usable)
        kept = " and keep every threshold" * keeps
        yield Line(
            f"Highest measured {aim.label}, of the plans that can run{kept}: "
            f"{best['method']}, {words.rate(best[aim.name])} {aim.unit}",
            strong=True,
        )
        if tied := [x["method"] for x in usable if x["method"] in best["tied_with"]]:
            yield Line(f"This run cannot tell it apart from {', '.join(tied)}.")


def method_table(comparison: Row) -> Table:
    methods, baseline, aim = ranked(comparison), comparison["baseline"], ranking_in(comparison)
    most, (forecast, predicted) = methods[0][aim.name] or 1, aim.forecast
    of_key: dict[str, Callable[[Row], str]] = {}
    if shows_key(comparison):
        of_key[KEY.label] = lambda row: words.rate(row[KEY.name])
        of_key["QBER"] = lambda row: qber(row["mean_fidelity"])
        of_key.pop(aim.label, None)
    rows: list[list[Cell]] = []
    for row in methods:
        style = "bound" if not row["runnable"] else "" if row["feasible"] else "broken"
        judgement = row.get("judgement") or (words.verdict(row) if row["verdict"] else "a bound")
        rows.append(
            [
                marked(row),
                Bar(row[aim.name] / most, words.rate(row[aim.name]), style),
                words.interval(row, aim.name),
                words.small_share(lost_by(row)),
                words.rate(row[forecast]),
                words.rate(row["measured"]),
                "" if row["method"] == baseline else paired(row, aim),
                words.rate(row[aim.worst_path]),
                words.rate(row["calibrations_per_hour"]),
                words.percent(row["all_down"]),
                *(cell(row) for cell in of_key.values()),
                Badge(judgement if judgement == row["verdict"] else None, judgement),
            ]
        )
    headers = ["method", aim.label, "95% interval", "lost", predicted, "throughput"]
    compared = aim.label if f"{aim.name}_difference" in methods[0] else "throughput"
    headers += [
        f"{compared} against {baseline} (95%, paired)",
        "worst path",
        "calibrations an hour",
    ]
    headers += ["all paths down", *of_key, "verdict"]
    caption = "Rates are pairs a second. Goodput counts only pairs that meet their threshold."
    if not aim.needs_threshold:
        caption = f"{aim.meaning} Throughput is in pairs a second."
    caption += " Lost is the share of time down or below threshold."
    caption = " ".join([caption, *legend(methods)])
    title = "Totals over all paths"
    last = len(headers) - 1
    optional = (9, 3, 5, 7, 2, 8, 4, last) if of_key else (2, 4, 9, last, 7)
    return Table(title, headers, rows, caption, left=(0, 1, last), optional=optional)


def legend(methods: Sequence[Row]) -> Iterator[str]:
    """What the marks after methods' names mean."""
    if bounds := [row["method"] for row in methods if not row["runnable"]]:
        why = {HINDSIGHT: "hindsight knows the log's future"}
        said = dict.fromkeys(
            why.get(x, "each path has its own copy of shared links") for x in bounds
        )
        yield f"* {BOUND.capitalize()}: {'; '.join(said)}."
    if not all(row["feasible"] for row in methods):
        yield "† Breaks a threshold at its worst. Goodput counts only the pairs that meet theirs."


def left_out(refused: Mapping[str, str]) -> list[str]:
    return [f"{method} was left out: {reason}." for method, reason in refused.items()]


def _on_a_clock(comparison: Comparison, method: str) -> bool:
    result = comparison.results.get(method)
    return result is not None and any(c.clock and c.repeats for c in result.plan.cycles)


def paired(row: Mapping[str, Any], aim: Aim) -> str:
    """The difference from the baseline with its interval: of the aim, or in a comparison that was
    saved without that, of throughput."""
    name = f"{aim.name}_difference" if f"{aim.name}_difference" in row else "difference"
    high = row[f"{name}_high"]
    return words.signed(row[name]) + ("" if high is None else f" ± {words.rate(high - row[name])}")
