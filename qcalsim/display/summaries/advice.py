"""Advice in words. It is made from the JSON, so the report of a saved folder reads the same."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from qcalsim.basics.plain_data import Row
from qcalsim.display import words
from qcalsim.display.blocks import Bar, Block, Cell, Line, Table, lines
from qcalsim.display.summaries.time_lost import bottleneck
from qcalsim.loading.overrides import as_flags
from qcalsim.notes import for_reader, option
from qcalsim.studies.advice import Advice

_MOST_ROWS = 12


def summary(advice: Advice) -> Iterator[Block]:
    document = advice.to_dict()
    changes = document["changes"]
    yield Line(headline(document), strong=True)
    yield from lines(findings(document))
    if not changes:
        yield from lines(document["notes"])
        return
    shown = [x for i, x in enumerate(changes) if i < _MOST_ROWS or x["kind"] == "own"]
    yield ranking(document, shown)
    if any(i - 1 in change["tied_with"] for i, change in enumerate(shown)):
        yield Line("= This gain cannot be told from the one above.")
    if len(shown) < len(changes):
        yield Line(f"{option('json')} and {option('out')} list all {len(changes)} changes.")
    yield from lines(document["notes"])
    for label, change in worth_making(changes):
        how = for_reader(as_flags(change["set"]), f"qcalsim.load(scenario, {change['set']})")
        yield Line(f"{label}: {how}", to_copy=True)


def is_clear(change: Row) -> bool:
    """Whether it surely gains something."""
    return bool((change["gain_ci_low"] or 0) > 0)


def worth_making(changes: Sequence[Row]) -> Iterator[tuple[str, Row]]:
    """The best change that surely gains, and the best upgrade of hardware if that is another."""
    clear = list(filter(is_clear, changes))
    if clear:
        yield "To make the best change", clear[0]
    if clear and not clear[0]["link"] and (best := next((x for x in clear if x["link"]), None)):
        yield "To make the best upgrade", best


def headline(advice: Row) -> str:
    if not advice["changes"]:
        return "There is nothing to change that could be tried."
    best = advice["changes"][0]
    if not any(map(is_clear, advice["changes"])):
        return "No change tried gives a gain that this run can tell from none."
    return f"Best change: {_lower(best['what'])}, for {_gain(best, advice['goodput'])}."


def findings(advice: Row) -> Iterator[str]:
    changes = advice["changes"]
    yield f"As it is, the network delivers {words.rate(advice['goodput'])} good pairs a second."
    yield from filter(None, [bottleneck(advice["paths"])])
    if not any(map(is_clear, changes)):
        return
    if advice["schedule_matters_most"] and changes[0]["kind"] == "schedule":
        yield "The schedule matters more than any upgrade to one link's hardware."
    yield from _ties(changes, changes[0], "the best change")
    upgrade = next((change for change in changes if change["link"]), changes[0])
    if upgrade is not changes[0] and is_clear(upgrade):
        yield f"Best upgrade: {_lower(upgrade['what'])}, for {_gain(upgrade, advice['goodput'])}."
        yield from _ties(changes, upgrade, "that")
    if changes[0]["promise_verdict"] == "broken":
        yield "A promise is broken under the best change."


def _ties(changes: Sequence[Row], change: Row, name: str) -> Iterator[str]:
    tied = [other for i, other in enumerate(changes) if i in change["tied_with"]]
    if len(tied) == 1:
        yield f"This run cannot tell {name} apart from: {_lower(tied[0]['what'])}."
    elif tied:
        yield f"This run cannot tell {name} apart from {len(tied)} others; more replications may."


def ranking(advice: Row, changes: Sequence[Row]) -> Table:
    most, goodput = max(max(x["gain"] for x in changes), 1e-300), advice["goodput"]
    rows: list[list[Cell]] = [
        [
            change["what"]
            + (" (breaks a promise)" if change["promise_verdict"] == "broken" else ""),
            Bar(max(change["gain"], 0) / most, words.signed(change["gain"])),
            words.relative(change["gain"], goodput),
            words.span(change["gain_ci_low"], change["gain_ci_high"]),
            "=" if i - 1 in change["tied_with"] and advice["changes"][i] is change else "",
        ]
        for i, change in enumerate(changes)
    ]
    caption = (
        "Gains are in good pairs a second over all paths, and each is paired with the scenario as "
        "it is on the same random streams. A = marks a gain that cannot be told from the one above."
    )
    headers = ["change", "gain", "in %", "95% interval", ""]
    return Table("Ranking", headers, rows, caption, left=(0, 4))


def _gain(change: Row, goodput: float) -> str:
    share = f" ({words.relative(change['gain'], goodput)})" if goodput else ""
    return f"{words.signed(change['gain'])} pairs/s{share}"


def _lower(what: str) -> str:
    return what[0].lower() + what[1:]
