"""The details of a run. It is made from the run's JSON, so a saved run reads the same."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

from qcalsim.analysis.distributions import PERCENTS
from qcalsim.analysis.measures import MEASURES, Measure
from qcalsim.analysis.result import Result
from qcalsim.basics.plain_data import Row
from qcalsim.display import words
from qcalsim.display.blocks import Bar, Block, Cell, Line, Table, lines, remarks
from qcalsim.display.summaries import time_lost
from qcalsim.display.summaries.checks import check_table
from qcalsim.display.summaries.chosen_paths import chosen_paths
from qcalsim.display.summaries.key import key_table_of_run, shows_key
from qcalsim.display.summaries.plan import routine_table, source_table
from qcalsim.display.summaries.promises import promise_table
from qcalsim.display.words import path_name
from qcalsim.notes import option
from qcalsim.simulation.requests import OUTCOMES

MOST_PATHS = 60
MOST_SHORT_ROWS = 20


def details(result: Result) -> Iterator[Block]:
    run = result.to_dict()
    but = ", and key is in bits a second" if shows_key(run) else ""
    yield Line(f"{setting(run)}; seed {run['seed']}. Rates are pairs a second{but}.")
    if "model" in result.custom:
        yield Line("The predictions are your own model's.")
    if result.scenario.start_date:
        yield Line(f"Time 0 is {result.scenario.start_date}.")
    paths, which = chosen_paths(run["paths"], MOST_PATHS)
    yield from filter(None, [key_table_of_run(run, paths)])
    yield throughput_table(
        run, paths, ("goodput", "availability", "mean_fidelity", "lowest_fidelity")
    )
    if which:
        yield Line(f"{which} {option('out')} lists all.")
    yield from filter(
        None,
        (
            time_lost.table_by_path(paths),
            routine_table(run.get("routines", ()), run["paths"], run["duration"], MOST_SHORT_ROWS),
            source_table(run["links"], run["paths"]),
            goodput_table(run, paths),
            promise_table(paths),
            percentile_table(paths),
            own_measure_table(run, paths),
        ),
    )
    yield from _epochs(run)
    if "requests" in run:
        if 0 < len((table := request_table(run)).rows) <= MOST_SHORT_ROWS:
            yield table
        yield from lines(request_sentences(run["requests"]))
    yield from lines(remarks(_path_remarks(run["paths"]), most=4))
    yield from lines(time_lost.independence_sentences(run["paths"]))
    yield from lines(_totals(run))
    if run["overlap_verdict"]:
        yield Line(
            "A second check compares each replication with the exact overlap of its own cycles: "
            f"{run['overlap_verdict']}."
        )
    yield from lines(run["notes"])
    unjudged = sum(path["predicted"] is None for path in run["paths"])
    if unjudged:
        yield Line(words.unjudged_sentence(unjudged, len(run["paths"])))
    if not unjudged or run["verdict"] == "disagrees":
        yield Line(words.verdict_sentence(run))


def setting(run: Row) -> str:
    count, method = run["replications"], words.method(run["mode"], run["allocator"])
    return f"{words.counted(count, 'replication')} of {words.time(run['duration'])}; {method}"


def throughput_table(run: Row, paths: Sequence[Row], measures: Sequence[str] = ()) -> Table:
    rows = [([path_name(path)], path) for path in paths]
    if len(rows) > 1:
        rows.append((["total"], run["total"]))
    return check_table("Throughput", ["path"], rows, run["tolerance"], measures=measures)


def goodput_table(run: Row, paths: Sequence[Row]) -> Table | None:
    """None unless goodput was judged, as it is under random drift."""
    judged = [path for path in paths if path.get("goodput_verdict") and path["min_fidelity"]]
    rows = [
        (
            [path_name(path), *_shares_below(path)],
            {
                "predicted": path["predicted_goodput"],
                "measured": path["goodput"],
                "ci_low": path["goodput_ci_low"],
                "ci_high": path["goodput_ci_high"],
                "verdict": path["goodput_verdict"],
                "approximate": path["approximate"],
            },
        )
        for path in judged
    ]
    names = ["path", "expected below threshold", "measured below"]
    return check_table("Goodput", names, rows, run["tolerance"]) if rows else None


def _shares_below(path: Row) -> list[str]:
    expected = 1 - path["predicted_goodput"] / path["predicted"]
    measured = path["below_threshold"] / path["pairs"] if path["pairs"] else None
    return [words.small_share(expected), words.small_share(measured)]


def epoch_table(run: Row) -> Table | None:
    """None if the run is all one epoch."""
    epochs = run.get("epochs", ())
    if not any(epoch["epoch"] for epoch in epochs):
        return None
    rows = [(epoch_names(run, epoch), epoch) for epoch in epochs]
    measures = [name for name in ("goodput", "availability", "mean_fidelity") if name in epochs[0]]
    names = ["path", "epoch"]
    table = check_table("Epoch by epoch", names, rows, run["tolerance"], measures=measures)
    table.caption = f"An epoch lasts from one scripted change to the next. {table.caption}"
    table.folded = len(rows) > 12
    return table


def epoch_names(run: Row, epoch: Row) -> list[str]:
    span = f"{words.time(epoch['start'])} to {words.time(epoch['end'])}"
    return [path_name(run["paths"][epoch["path"]]), span]


def measure_table(
    title: str, paths: Sequence[Row], measures: Sequence[Measure], named_by: str | None = None
) -> Table:
    """A row per path, with a column for each measure, and one for any interval that it has. Rows
    that are not paths have their names in the field ``named_by``."""
    headers = [named_by or "path"]
    rows = [[path[named_by] if named_by else path_name(path)] for path in paths]
    intervals = []
    for measure in measures:
        headers.append(words.heading(measure))
        for row, path in zip(rows, paths, strict=True):
            row.append(words.measure(measure, path.get(measure.name)))
        ends = [f"{measure.name}_ci_{end}" for end in ("low", "high")]
        if any(path.get(ends[0]) is not None for path in paths):
            intervals.append(len(headers))
            headers.append("95% interval")
            for row, path in zip(rows, paths, strict=True):
                low, high = (words.measure(measure, path.get(end)) for end in ends)
                row.append("–" if path.get(ends[0]) is None else f"{low} to {high}")
    return Table(title, headers, rows, optional=intervals)


def own_measure_table(run: Row, paths: Sequence[Row]) -> Table | None:
    measures = []
    for description in run.get("own_measures", ()):
        measures.append(Measure())
        vars(measures[-1]).update(description)
    return measure_table("Your own measures", paths, measures) if measures else None


def percentile_table(paths: Sequence[Row]) -> Table | None:
    """Waiting times and fidelities of each path that delivered, under a protocol with memory."""
    rows = []
    for path in paths:
        if path["pairs"] and "gap_p5" in path:
            gaps = [path[f"gap_p{percent}"] for percent in PERCENTS]
            rows.append(
                [
                    path_name(path),
                    words.measured_time(path["mean_gap"]),
                    *(words.measured_time(gap and float(f"{gap:.2g}")) for gap in gaps),
                    *(f"{path[f'fidelity_p{percent}']:.3f}" for percent in PERCENTS),
                    words.rate(path["key_rate"]),
                ]
            )
    spreads = [f"{name} {percent}%" for name in ("wait", "fidelity") for percent in PERCENTS]
    headers = ["path", "mean wait", *spreads, words.heading(MEASURES["key_rate"])]
    return Table("Percentiles", headers, rows, optional=(2, 7, 3)) if rows else None


def request_table(run: Row) -> Table:
    measures = [MEASURES[name] for name in ("waiting_time", "completion_time", "outcome")]
    rows: list[list[Cell]] = []
    for path in run["paths"]:
        if count := path.get("requests"):
            completed = Bar(path["completed"] / count, f"{path['completed']:,}")
            figures = [words.measure(measure, path.get(measure.name)) for measure in measures]
            rows.append([path_name(path), f"{count:,}", completed, *figures])
    headers = ["path", "requests", "completed", *map(words.heading, measures)]
    return Table("Requests by path", headers, rows, left=(0, 2, 5))


def request_sentences(requests: Row) -> list[str]:
    counts = ", ".join(f"{requests[key]:,} {key}" for key in OUTCOMES if requests[key]) or "none"
    moved = f"; {requests['rerouted']:,} were rerouted" if requests["rerouted"] else ""
    said = [f"Requests over all replications: {counts}{moved}."]
    labels = {"waiting_time": "Wait for a first pair", "completion_time": "Completion"}
    for key, label in labels.items():
        if (spread := requests[key]).get("mean") is not None:
            mean, median, p95 = (words.measured_time(spread[k]) for k in ("mean", "median", "p95"))
            said.append(f"{label}: mean {mean}, median {median}, 95% within {p95}.")
    return said


def sharing_sentences(run: Row) -> list[str]:
    cost = run["total"].get("sharing_cost")
    if cost is None:
        return []
    return [
        f"Taking turns cost {words.percent(cost)} of what the paths would deliver if each had "
        "every attempt of the links it shares, as the paper assumes."
    ]


def _epochs(run: Row) -> Iterator[Block]:
    table = epoch_table(run)
    if table and table.total <= MOST_SHORT_ROWS:
        yield table
    elif table:
        verdicts = Counter(epoch["verdict"] or words.NOT_JUDGED for epoch in run["epochs"])
        counts = ", ".join(f"{count:,} {word}" for word, count in verdicts.most_common())
        yield Line(
            f"Paths epoch by epoch: {counts}. {option('json')} and {option('out')} list them."
        )


def _path_remarks(paths: Sequence[Row]) -> Iterator[tuple[str, str | None]]:
    for path in paths:
        yield f"{path_name(path)} is {path['status']}", path["reason"]
        yield path_name(path), path["note"]


def _totals(run: Row) -> Iterator[str]:
    total = run["total"]
    yield from sharing_sentences(run)
    counts = [
        f"{words.rate(count)} {key.replace('_', ' ')}"
        for key in ("failed_calibrations", "probes")
        if (count := sum(link[key] for link in (*run["links"], *run.get("routines", ()))))
    ]
    if counts:
        yield f"In a replication, on average: {' and '.join(counts)}."
    if total["below_threshold"]:
        share = words.small_share(total["below_threshold"] / total["pairs"])
        low, high = total.get("goodput_ci_low"), total.get("goodput_ci_high")
        interval = "" if low is None else f" ({words.span(low, high)})"
        goodput = words.rate(total["goodput"])
        yield f"{share} of pairs are below threshold; goodput is {goodput}{interval}."
    when = " with a request present" if "requests" in run else ""
    yield (
        f"Calibrations: {words.rate(total['calibrations_per_hour'])} an hour. "
        f"Every path is down {words.percent(total['all_down'])} of the time{when}."
    )
