"""The part of a sweep's report to play with: a control for each swept key, and its point."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qcalsim.basics.plain_data import Row
from qcalsim.display import words
from qcalsim.display.plots.sweep import unit_of
from qcalsim.display.report.parts import Page, Section
from qcalsim.display.report.playback import compact
from qcalsim.display.sweep_words import Labeller, leading_check, short_names
from qcalsim.saved.documents import schema
from qcalsim.saved.reader import SavedReader
from qcalsim.studies.sweeps import lanes
from qcalsim.studies.sweeps.means import is_number
from qcalsim.studies.sweeps.table import SweepResult

_LANES = schema(points=list[list[lanes.PathLanes]])
_LEAD = (
    "A link drifts while it is active, and is down while it calibrates. A path is up only when all "
    "its links are. Move a slider to see what that costs."
)
_ALIKE = 0.02  # duty cycles that are within this of each other are given as one
_NAMES = {"links": "number of links", "min_fidelity": "fidelity threshold", "mode": "schedule"}
_MODES = {"uspc": "each on its own (USPC)", "spc": "all together (SPC)"}


def add_sliders(
    page: Page, saved: SavedReader, sweep: SweepResult, name_of: Labeller, room: int
) -> int:
    """Adds the section, within ``room`` bytes, and returns how many it took."""
    recorded = saved.document(lanes.FILE, _LANES)["points"] if lanes.FILE in saved else []
    by_row = {(point, x["path"]): x for point, own in enumerate(recorded) for x in own}
    section = Section("try", "Try it", _LEAD, widget="sliders")
    rows = sweep.rows
    data = _data(sweep, rows, name_of, by_row)
    if by_row and len(compact(data)) > room:
        data = _data(sweep, rows, name_of, by_row := {})
    while (size := len(compact(data))) > room and len(rows) > 1:
        rows = rows[: max(int(0.95 * len(rows) * room / size), 1)]
        data = _data(sweep, rows, name_of, {})
    if not sweep.simulated:
        section.notes.append("Lanes are drawn from runs, and this sweep only predicts.")
    elif not by_row:
        section.notes.append(
            "This sweep is too large for lanes, or was saved without them, so only its figures "
            f"are shown. Lanes take up to {lanes.MOST_POINTS} points, each with up to "
            f"{lanes.MOST_PATHS} paths of {lanes.MOST_LINKS} links and routines."
        )
    if len(rows) < len(sweep.rows):
        section.notes.append(f"Only the first {len(rows):,} of {len(sweep.rows):,} rows fit here.")
    page.data["sliders"] = data
    page.sections.append(section)
    return size


def _data(
    sweep: SweepResult, rows: Sequence[Row], name_of: Labeller, by_row: dict[Any, Row]
) -> dict[str, Any]:
    controls = []
    places: list[list[int]] = []  # for each control, its position in each row
    for key, name in zip(sweep.keys, short_names(sweep.keys), strict=True):
        values = {repr(row[key]): row for row in rows}
        numeric = all(is_number(row[key]) for row in values.values())
        order = sorted(values, key=lambda text: values[text][key]) if numeric else list(values)
        number = {text: i for i, text in enumerate(order)}
        own = [number[repr(row[key])] for row in rows]
        if len(order) > 1 and not any(_move_together(own, other) for other in places):
            labels = [name_of(values[text], key)[:80] for text in order]
            if key == "schedule.mode":
                labels = [_MODES.get(label, label) for label in labels]
            label = _NAMES.get(name, name.replace("_", " ").replace(".", " ")) + unit_of(key)
            controls.append(_control(label, labels, is_slider=numeric and len(order) > 2))
            places.append(own)
    if any(row["path"] for row in rows):
        count = 1 + max(row["path"] or 0 for row in rows)
        controls.append(_control("path", [str(i) for i in range(count)], is_slider=False))
        places.append([row["path"] or 0 for row in rows])
    points = {
        ",".join(str(own[i]) for own in places): _point(
            leading_check(sweep, row), by_row.get((row["point"], row["path"])), sweep.simulated
        )
        for i, row in enumerate(rows)
    }
    return {"controls": controls, "points": points, "rate": sweep.aim.rate}


def _move_together(one: list[int], other: list[int]) -> bool:
    """Whether each key's value settles the other's, as a chain's length does its last node."""
    return len(set(zip(one, other, strict=True))) == len(set(one)) == len(set(other))


def _control(name: str, labels: list[str], is_slider: bool) -> dict[str, Any]:
    values = list(map(words.printable, labels))
    return {"name": words.printable(name), "values": values, "slider": is_slider or len(values) > 6}


def _point(row: Row, recorded: Row | None, simulated: bool) -> dict[str, Any]:
    point: dict[str, Any] = {"sentence": words.printable(_sentence(row))}
    if row["path"] is not None:
        figures = ("measured", "predicted") if simulated else ("predicted",)
        point |= {key: words.rate(row[key]) for key in figures if key in row}
        point["interval"] = words.span(row.get("ci_low"), row.get("ci_high"))
        point["verdict"] = words.verdict(row) if row.get("verdict") else None
    if recorded:
        point |= {"lanes": recorded, "threshold": row.get("min_fidelity")}
        point["caption"] = _caption(recorded)
    return point


def _caption(recorded: Row) -> str:
    """Lanes that version 0.3 saved are of the first replication, and do not count its pairs."""
    which = "the first replication"
    if "replication" in recorded:
        which = f"replication {recorded['replication']}, chosen for being near the average"
    drawn, delivered = len(recorded["pairs"]), recorded.get("delivered")
    dots = "The dots are a sample of its pairs."
    if delivered == drawn:
        dots = "Each dot is a delivered pair."
    elif delivered:
        dots = f"The dots are {drawn:,} of the {delivered:,} pairs delivered in that time."
    return (
        f"The first {words.time(recorded['end'])} of {which}. The shares beside the lanes are of "
        f"this stretch alone; the figures above are over all replications. {dots}"
    )


def _sentence(row: Row) -> str:
    if row["path"] is None:
        return f"This point failed: {row['error']}" if row["error"] else "This point has no paths."
    if not row.get("route") or row["status"] in ("infeasible", "unreachable"):
        return f"{words.path_name(row)} is {row['status']}: {row.get('reason')}"
    if not is_number(up := row.get("availability")):
        return f"How long {words.path_name(row)} is up is not known."
    low, mean, high = (row.get(f"{end}_duty_cycle") for end in ("lowest", "mean", "highest"))
    if low is None or mean is None or high is None:
        return f"The path is up {_percent(up)} of the time."
    if len(row["route"]) == 2:
        return f"The path is one link, which is up {_percent(up)} of the time."
    links = f"Each link is up {_percent(mean)}"
    if high - low > _ALIKE:
        links = f"Its links are up from {_percent(low)} to {_percent(high)}"
    return f"{links} of the time, and the path {_percent(up)}."


def _percent(share: Any) -> str:
    return f"{share:.0%}" if 0.095 < share < 0.985 else words.small_share(share)
