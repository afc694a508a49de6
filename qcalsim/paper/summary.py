"""The paper's study in words and tables, for the terminal and as Markdown."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from qcalsim.display import words
from qcalsim.display.blocks import Block, Line, Table, lines
from qcalsim.paper.design import COMPARED, PUBLISHED
from qcalsim.paper.instance import DURATION, REPLICATIONS
from qcalsim.paper.study import PaperStudy, Row


@dataclass(frozen=True)
class _Section:
    title: str
    text: str
    headers: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    left: Sequence[int] = (0,)
    optional: Sequence[int] = ()
    points: Sequence[str] = ()


def summary(study: PaperStudy) -> Iterator[Block]:
    for section in _sections(study):
        yield Line(section.title, strong=True)
        yield from lines([section.text, *(f"- {point}" for point in section.points)])
        headers = [header.replace("\n", " ") for header in section.headers]
        table = Table("", headers, section.rows, left=section.left, optional=section.optional)
        yield table if section.rows else Line("")


def study_markdown(study: PaperStudy) -> str:
    blocks = []
    for section in _sections(study):
        rule = ["---" if i in section.left else "---:" for i in range(len(section.headers))]
        body = [f"- {point}" for point in section.points]
        for row in (section.headers, rule, *section.rows) if section.rows else ():
            body.append("| " + " | ".join(cell.replace("\n", " ") for cell in row) + " |")
        blocks += [f"### {section.title}", section.text, "\n".join(body)]
    return "\n\n".join(blocks) + "\n"


def _sections(study: PaperStudy) -> Iterator[_Section]:
    design = study.design
    sizes = ", ".join(map(str, design.sizes))
    if len(design.sizes) > 3 and design.sizes[-1] - design.sizes[0] == len(design.sizes) - 1:
        sizes = f"{design.sizes[0]}…{design.sizes[-1]}"
    yield _Section(
        "What was run",
        f"{len(study.planned):,} instances: n = {sizes}, {words.counted(design.draws, 'draw')} of "
        f"each, three ranges of thresholds, seed {design.seed}. The paper leaves these open:",
        points=design.assumptions.sentences(),
    )
    yield _comparison(study)
    yield _sensitivity(study)
    yield _clocks(study)
    yield _simulated(study)
    yield _Section(
        "Checks",
        "On every instance, those with other assumptions included.",
        ["check", "instances", "failed"],
        [[r["check"], f"{r['instances']:,}", f"{r['failed']:,}"] for r in study.check_rows],
    )


def _range(row: Row) -> str:
    return f"{row['low']:.2f}–{row['high']:.2f}"


def _signed(value: float | None, plus: str = "") -> str:
    return "–" if value is None else f"{value:{plus if round(value, 2) else ''}z.2f}"


def _with_error(row: Row) -> str:
    return _signed(row["percent"]) + ("" if row["error"] is None else f" ± {row['error']:.2f}")


def _threes(rows: Iterable[Row]) -> Iterator[list[Row]]:
    """MIN, GRO and NUM of one size, range and set of assumptions."""
    for _, group in groupby(rows, lambda row: (row.get("assumptions"), row["low"], row["n"])):
        yield list(group)


def _comparison(study: PaperStudy) -> _Section:
    rows = study.table_rows
    if set(PUBLISHED) - {1} <= set(study.design.sizes):
        rows = [row for row in rows if row["n"] in PUBLISHED]
    judged = [
        row["beyond_error"] for row in rows if row["beyond_error"] is not None and row["n"] > 1
    ]
    marked = f" ({sum(judged)} of {len(judged)} above n = 1)" if judged else ""
    return _Section(
        "Throughput against QLO",
        "In percent, with our 95% sampling error, beside the paper's table. † marks a difference "
        f"beyond the sampling error of both studies{marked}.",
        ["thresholds", "n", "method", "ours", "paper", "difference", ""],
        [
            [
                *((_range(row), str(row["n"])) if row["method"] == COMPARED[0] else ("", "")),
                row["method"].upper(),
                _with_error(row),
                _signed(row["published"]),
                _signed(row["difference"], "+"),
                "†" if row["beyond_error"] else "",
            ]
            for row in rows
        ],
        left=(0, 2, 6),
    )


def _sensitivity(study: PaperStudy) -> _Section:
    rows = []
    ordered = sorted(_threes(study.sensitivity_rows), key=lambda three: -three[0]["low"])
    for name, group in groupby(ordered, lambda three: _range(three[0])):
        for i, three in enumerate(group):
            rows.append([name if i == 0 else "", three[0]["assumptions"], *map(_with_error, three)])
        if three[0]["published"] is not None:
            rows.append(["", "the paper", *(_signed(row["published"]) for row in three)])
    return _Section(
        "What the assumptions change",
        f"Percent against QLO at n = {study.design.sizes[-1]}, changing one assumption at a time.",
        ["thresholds", "assumptions", *map(str.upper, COMPARED)],
        rows,
        left=(1, 0),
    )


def _clocks(study: PaperStudy) -> _Section:
    sizes = {n for n, _ in study.design.simulated} | {study.design.sizes[-1]}
    methods = ("gro", "num", "qlo", "spc", "aligned", "ceiling")
    return _Section(
        "With a shared clock",
        "Mean pairs a second per path, of 1,000 without calibration. QLO bounds only independent "
        "phases; the ceiling bounds every schedule. SPC and aligned need a shared clock, and "
        "calibrate this many times as often as GRO.",
        [
            *("thresholds", "n", "GRO", "NUM", "QLO", "SPC", "aligned", "ceiling"),
            *("SPC\ncalib.", "aligned\ncalib."),
        ],
        [
            [
                *(_range(row), str(row["n"])),
                *(f"{row[method] / row['n']:.1f}" for method in methods),
                *(
                    f"{row[f'{method}_calibrations'] / row['gro_calibrations']:.2f}×"
                    for method in ("spc", "aligned")
                ),
            ]
            for row in study.mean_rows
            if row["n"] in sizes
        ],
        optional=(3,),
    )


def _simulated(study: PaperStudy) -> _Section:
    rows = study.simulated_rows
    pairs, below = (sum(row[key] for row in rows) for key in ("pairs", "below_threshold"))
    agreed = sum(row["overlap_verdict"] == "agrees" for row in rows)
    return _Section(
        "In the time domain",
        f"Total pairs a second on the first draw, over {REPLICATIONS} replications "
        f"of {DURATION} s. The verdict is on the total, to within 2%. Every path agrees with the "
        f"exact overlap of its cycles in {agreed} of {len(rows)} runs, and {below:,} of "
        f"{pairs:,} pairs fell below their threshold.",
        ["thresholds", "n", "method", "predicted", "measured (95%)", "all paths\ndown", "verdict"],
        [
            [
                *(_range(row), str(row["n"])),
                row["method"] if row["method"] == "aligned" else row["method"].upper(),
                words.rate(row["predicted"]),
                words.span(row["ci_low"], row["ci_high"]),
                words.percent(row["all_down"]),
                row["verdict"],
            ]
            for row in rows
        ],
        left=(0, 2, 6),
    )
