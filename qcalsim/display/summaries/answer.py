"""A run in brief: what was delivered, where the rest went, and then the verdict."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from qcalsim.analysis.aims import GOODPUT, Aim, aim_in
from qcalsim.analysis.result import Result
from qcalsim.analysis.verdicts import judgement, path_verdict
from qcalsim.basics.plain_data import Row
from qcalsim.display import words
from qcalsim.display.blocks import VERDICT_TONES, Block, Line, Table, lines, remarks
from qcalsim.display.summaries import time_lost
from qcalsim.display.summaries.chosen_paths import chosen_paths
from qcalsim.display.summaries.key import key_sentences, qber
from qcalsim.display.summaries.plan import settings_sentences
from qcalsim.display.summaries.promises import broken_promise, standing_promises
from qcalsim.display.summaries.run import details
from qcalsim.display.words import path_name
from qcalsim.notes import EFFORT, LINED_UP, code_of, option

MOST_PATHS = 30
_MOST_ROWS = 10  # of the two tables together, where a few paths leave room


def summary(result: Result) -> Iterator[Block]:
    yield from _answer(result)
    yield verdict_line(result.judgement)


def with_pointer(result: Result) -> Iterator[Block]:
    """For the command, whose last line is the verdict."""
    yield from _answer(result)
    more = f"For more, add {option('details')}. To see what to change, use qcalsim advise."
    yield Line(more, tone="faint")


def with_details(result: Result) -> Iterator[Block]:
    """The same, with all that the answer leaves out."""
    answer = list(_answer(result))
    yield from answer
    yield Line("")
    yield from (block for block in details(result) if block not in answer)


def _answer(result: Result) -> Iterator[Block]:
    run = result.to_dict()
    paths = run["paths"]
    if broken := broken_promise(paths):
        yield Line(broken, strong=True, tone="bad")
    yield Line(delivered(run, interval=True), strong=True)
    yield from lines(circumstances(run))
    if len(paths) > 1:
        yield path_table(paths, aim_in(run))
    yield from lines(filter(None, [chosen_paths(paths, MOST_PATHS)[1]]))
    yield from filter(None, [time_lost.table_of_run(run, max(_MOST_ROWS - 1 - len(paths), 4))])
    yield from lines(remarks(_troubles(paths), most=4))
    yield from lines(time_lost.independence_sentences(paths))
    yield from lines(standing_promises(paths))
    # A standing caveat may be all that explains a disagreement, or a path with no key.
    unexplained = any(path_verdict(path) == "disagrees" and not path["note"] for path in paths)
    no_key = not aim_in(run).needs_threshold and not all(x.get("predicted_key_rate") for x in paths)
    every = unexplained or no_key
    yield from lines(x for x in result.notes if every or code_of(x) in (EFFORT, LINED_UP))
    yield from lines(checked(run, own_model="model" in result.custom))


def verdict_line(judgement: str) -> Line:
    return Line(f"Verdict: {judgement}", strong=True, tone=VERDICT_TONES.get(judgement))


def delivered(run: Row, interval: bool = False) -> str:
    """The sentence that a run opens with."""
    paths, total, aim = run["paths"], run["total"], aim_in(run)
    if not paths:
        return "The scenario has no demands, so nothing is delivered."
    rate = f"{words.rate(total[aim.name])} {aim.rate}"
    thresholds = {path["min_fidelity"] if aim.needs_threshold else None for path in paths}
    if len(thresholds) > 1:
        rate += " above their thresholds"
    elif threshold := thresholds.pop():
        rate += f" above fidelity {threshold:.6g}"
    if interval and total.get(f"{aim.name}_ci_low") is not None:
        rate += f" (95% interval {words.interval(total, aim.name)})"
    if len(paths) == 1:
        return f"{path_name(paths[0])} delivers {rate}."
    return f"{len(paths):,} paths deliver {rate}."


def circumstances(run: Row) -> Iterator[str]:
    """How many requests were met, what the total counts, how long a single path was up, and the
    bottleneck. The link that is down most need not be that, where one holds up others."""
    paths = run["paths"]
    if (requests := run.get("requests")) and requests["count"]:
        asked = words.counted(requests["count"], "request")
        yield f"Over all replications, {requests['completed']:,} of {asked} were completed."
    if not run["runnable"]:
        yield "This is a bound that no network can run: each path has its own copy of shared links."
    if sharing := run.get("sharing_note"):
        unit = "" if aim_in(run) is GOODPUT else f" {GOODPUT.rate}"  # it is not the headline's
        yield sharing.replace(" in all", f"{unit} in all")
    if len(paths) == 1 and paths[0]["route"] and paths[0]["availability"]:
        (path,) = paths
        below = path["below_threshold"] / path["pairs"] if path["pairs"] else 0
        bad = f", and {words.small_share(below)} of its pairs are below threshold" if below else ""
        yield f"It is up {words.percent(path['availability'])} of the time{bad}."
    if bottleneck := run.get("held_up_note") or time_lost.bottleneck(paths):
        yield str(bottleneck)
    yield from settings_sentences(run["links"], paths)


def path_table(paths: Sequence[Row], aim: Aim = GOODPUT) -> Table:
    """Where a throughput disagrees, it has the two figures that were compared."""
    paths, which = chosen_paths(paths, MOST_PATHS)
    compared = ["predicted", "measured"] if any(p["verdict"] == "disagrees" for p in paths) else []
    errors = [] if aim.needs_threshold else ["QBER"]
    rows = [
        [
            path_name(path),
            words.rate(path[aim.name]),
            words.interval(path, aim.name),
            words.percent(path["availability"]),
            time_lost.worst_loss(path),
            *(words.rate(path[key]) for key in compared),
            *(qber(path["mean_fidelity"]) for _ in errors),
            judgement([path])
            if path["route"] and path["status"] != "infeasible"
            else path["status"],
        ]
        for path in paths
    ]
    headers = ["path", aim.label, "95% interval", "up", "loses most to", *compared, *errors]
    headers.append("verdict")
    caption = aim.meaning
    if compared:
        caption += " The predicted and measured rates count every pair."
    return Table(
        "Delivered",
        headers,
        rows,
        f"{caption} {which}" if which else caption,
        left=(0, 4, len(headers) - 1),
        optional=(2, 3, 4) if compared else (2, 3),
    )


def checked(run: Row, own_model: bool = False) -> Iterator[str]:
    """What was predicted, and what the verdict means."""
    paths, total = run["paths"], run["total"]
    unjudged = [path for path in paths if path["predicted"] is None]
    yield from key_sentences(run)
    if total["predicted"]:
        whose = "Your model" if own_model or run.get("own_model") else "The formula"
        yield (
            f"{whose} predicts a throughput of {words.rate(total['predicted'])} pairs a second, "
            f"and {words.rate(total['measured'])} were measured."
        )
    if unjudged:
        yield words.unjudged_sentence(len(unjudged), len(paths))
    if run["verdict"] == "disagrees" or (run["verdict"] != "agrees" and not unjudged):
        yield words.verdict_sentence(run)
    if wrong := sum(epoch["verdict"] == "disagrees" for epoch in run.get("epochs", ())):
        yield f"The measurement disagrees with the prediction in {words.counted(wrong, 'epoch')}."


def _troubles(paths: Sequence[Row]) -> Iterator[tuple[str, str | None]]:
    """Why a path is not served as asked, and why one disagrees."""
    for path in paths:
        yield f"{path_name(path)} is {path['status']}", path["reason"]
        if "disagrees" in (path_verdict(path), path.get("overlap_verdict")):
            yield path_name(path), path["note"]
