"""Advice in words. It is made from the JSON, so the report of a saved folder reads the same."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from qcalsim.analysis.aims import ranking_in
from qcalsim.analysis.harm import harm, with_harm
from qcalsim.basics.plain_data import Row
from qcalsim.display import words
from qcalsim.display.blocks import Bar, Block, Cell, Line, Table, lines
from qcalsim.display.summaries.key import ESTIMATE, shows_key
from qcalsim.display.summaries.time_lost import bottleneck, several
from qcalsim.loading.overrides import as_flags
from qcalsim.notes import for_reader, option
from qcalsim.physics.link import title
from qcalsim.studies.advice import Advice, is_clear, is_upgrade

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
    for purpose, change in worth_making(changes):
        how = for_reader(as_flags(change["set"]), f"qcalsim.load(scenario, {change['set']})")
        yield Line(f"{purpose}: {how}", to_copy=True)


def worth_making(changes: Sequence[Row]) -> Iterator[tuple[str, Row]]:
    """Each change that is recommended, after a phrase that says as what."""
    for name, change in _leaders(changes).items():
        yield with_harm(f"To make the best {name}", change), change


def _leaders(changes: Sequence[Row]) -> dict[str, Row]:
    """Of the changes that surely gain: the best, the best that harms no path if that is another,
    and the best upgrade of hardware if that is yet another."""
    clear = list(filter(is_clear, changes))
    kinds = {
        "change": clear,
        "change that does no such harm": [change for change in clear if not harm(change)],
        "upgrade": list(filter(is_upgrade, clear)),
    }
    leaders: dict[str, Row] = {}
    for name, found in kinds.items():
        if found and found[0] not in leaders.values():
            leaders[name] = found[0]
    return leaders


def headline(advice: Row) -> str:
    if not advice["changes"]:
        return "There is nothing to change that could be tried."
    if best := _leaders(advice["changes"]).get("change"):
        return _recommendation("change", best, advice)
    return "No change tried gives a gain that this run can tell from none."


def findings(advice: Row) -> Iterator[str]:
    changes, aim = advice["changes"], ranking_in(advice)
    yield f"As it is, the network delivers {words.rate(advice[aim.name])} {aim.counted} a second."
    if shows_key(advice):
        yield ESTIMATE
    yield from _bottleneck(advice)
    for name, change in _leaders(changes).items():
        if name != "change":
            yield _recommendation(name, change, advice)
        elif advice["schedule_matters_most"] and change["kind"] == "schedule" and not harm(change):
            either = " or to one routine" * any(each.get("routine") for each in changes)
            yield f"The schedule matters more than any upgrade to one link's hardware{either}."
        yield from _ties(changes, change, "the best change" if name == "change" else "that")


def _recommendation(name: str, change: Row, advice: Row) -> str:
    but = f", but it {harm(change)}" if harm(change) else ""
    return f"Best {name}: {_lower(change['what'])}, for {_gain(change, advice)}{but}."


def _bottleneck(advice: Row) -> Iterator[str]:
    """It is the link or routine whose upgrade gains most, which counts what it costs others."""
    changes, held_up = advice["changes"], advice.get("held_up_note")
    by_time_lost = None if held_up else bottleneck(advice["paths"])
    parts = {
        i: (tuple(x["link"] or ()), x.get("routine"))
        for i, x in enumerate(changes)
        if is_upgrade(x)
    }
    best = next((i for i in parts if is_clear(changes[i])), None)
    tied = [] if best is None else [best, *sorted(changes[best]["tied_with"])]
    leaders = list(dict.fromkeys(parts[i] for i in tied if i in parts))
    name = leaders and (leaders[0][1] or title(leaders[0][0]))
    if not leaders or (by_time_lost or "").startswith(f"The bottleneck is {name}:"):
        yield from filter(None, [by_time_lost])
    elif len(leaders) > 1:
        which = several(leaders)
        yield f"This run finds no single bottleneck: upgrades of {which} gain about as much."
    elif len(set(parts.values())) > 1 or held_up:
        other = "link's or routine's" if any(x for _, x in parts.values()) else "link's"
        yield f"The bottleneck is {name}: no other {other} upgrade gains as much."
    yield from filter(None, [held_up])


def _ties(changes: Sequence[Row], change: Row, name: str) -> Iterator[str]:
    tied = [other for i, other in enumerate(changes) if i in change["tied_with"]]
    if len(tied) == 1:
        yield f"This run cannot tell {name} apart from: {_lower(tied[0]['what'])}."
    elif tied:
        yield f"This run cannot tell {name} apart from {len(tied)} others; more replications may."


def ranking(advice: Row, changes: Sequence[Row]) -> Table:
    most, aim = max(max(x["gain"] for x in changes), 1e-300), ranking_in(advice)
    rows: list[list[Cell]] = [
        [
            with_harm(change["what"], change),
            Bar(max(change["gain"], 0) / most, words.signed(change["gain"])),
            words.relative(change["gain"], advice[aim.name]),
            words.span(change["gain_ci_low"], change["gain_ci_high"]),
            "=" if i - 1 in change["tied_with"] and advice["changes"][i] is change else "",
        ]
        for i, change in enumerate(changes)
    ]
    caption = (
        f"Gains are in {aim.counted} a second over all paths, and each is paired with the scenario "
        "as it is on the same random streams. A = marks a gain that cannot be told from the one "
        "above."
    )
    headers = ["change", "gain", "in %", "95% interval", ""]
    return Table("Ranking", headers, rows, caption, left=(0, 4))


def _gain(change: Row, advice: Row) -> str:
    aim = ranking_in(advice)
    share = f" ({words.relative(change['gain'], now)})" if (now := advice[aim.name]) else ""
    return f"{words.signed(change['gain'])} {aim.unit}{share}"


def _lower(what: str) -> str:
    return what[0].lower() + what[1:]
