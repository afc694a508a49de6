"""Numbers and users' text, as people should read them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from qcalsim.errors import counted as counted

if TYPE_CHECKING:
    from qcalsim.analysis.measures import Measure

NOT_JUDGED = "not judged"


def printable(text: object) -> str:
    """Control characters spelled out, so that a name cannot move the cursor or set a colour."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def rate(value: float | None) -> str:
    """Four significant figures, and no exponent in the everyday range."""
    if value is None or math.isnan(value):
        return "–"
    if 999.95 <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:#.4g}" if value else "0"


def fidelity(value: float | None) -> str:
    return "–" if value is None else f"{value:.4f}"


def setting(value: float | None) -> str:
    """Of a source, in the user's own unit."""
    return "–" if value is None else f"{value:.5g}"


def percent(value: float | None) -> str:
    return "–" if value is None else f"{value:.1%}"


def time(value: float | None) -> str:
    if value is None or math.isinf(value):
        return "endless"
    if value >= 3 * 3600:
        return f"{value / 3600:.4g} h"
    if value >= 1000 or (value >= 180 and value % 60 == 0):
        return f"{value / 60:.4g} min"
    return f"{value * 1000:.4g} ms" if 0 < value < 1 else f"{value:.4g} s"


def rough_time(value: float) -> str:
    """Three significant figures, in the unit that one would say."""
    units = (3 * 3600, 3600, "h"), (120, 60, "min"), (1, 1, "s"), (0, 1e-3, "ms")
    size, unit = next((size, unit) for least, size, unit in units if value >= least)
    return f"{float(f'{value / size:.3g}'):g} {unit}"


def time_range(values: Sequence[float], text: Callable[[float], str] = time) -> str:
    """From the shortest to the longest, or one time if they read the same."""
    return " to ".join(dict.fromkeys(text(pick(values)) for pick in (min, max) if values)) or "–"


def measured_time(value: float | None) -> str:
    """A time that may be missing or tiny, but is never endless."""
    if value is None:
        return "–"
    return f"{value * 1e6:.4g} µs" if 0 < value < 1e-3 else time(value)


def signed(value: float | None) -> str:
    return f"+{rate(value)}" if value and value > 0 else rate(value)


def span(low: float | None, high: float | None) -> str:
    return "–" if low is None else f"{rate(low)} to {rate(high)}"


def interval(row: Mapping[str, Any], name: str) -> str:
    """The 95% interval that a row has beside the field ``name``."""
    return span(row.get(f"{name}_ci_low"), row.get(f"{name}_ci_high"))


def method(mode: str, allocator: str | None) -> str:
    return f"mode {mode}" + (f", allocator {allocator}" if allocator else "")


def verdict(row: dict[str, Any]) -> str:
    """A path with no prediction is `inconclusive` in the data, but more work would not help."""
    if row.get("predicted") is None and row.get("measured") is not None:
        return "disagrees" if row.get("verdict") == "disagrees" else NOT_JUDGED
    return row.get("verdict") or "–"


def small_share(share: float | None) -> str:
    """``percent``, with a second decimal where the first says little."""
    return f"{share:z.2%}" if share is not None and share < 0.02 else percent(share)


def verdict_sentence(summary: dict[str, Any]) -> str:
    """What a run's verdict means. ``summary`` is ``Result.to_dict()``."""
    verdicts = [path["verdict"] for path in summary["paths"] if path["verdict"]]
    within = f"{100 * summary['tolerance']:g}%"
    if not verdicts:
        return "No path is both served and predicted, so there is nothing to judge."
    if summary.get("goodput_verdict") == "disagrees" and "disagrees" not in verdicts:
        wrong = sum(path["goodput_verdict"] == "disagrees" for path in summary["paths"])
        some = f"{wrong} of {counted(len(verdicts), 'path')}"
        return f"On {some}, measured goodput is more than {within} from the prediction."
    keys = [path.get("key_rate_verdict") for path in summary["paths"]]
    if "disagrees" in keys and "disagrees" not in verdicts:
        some = f"{keys.count('disagrees')} of {counted(len(verdicts), 'path')}"
        return f"On {some}, measured secret key is more than {within} from the prediction."
    if summary["verdict"] == "inconclusive" and set(verdicts) == {"agrees"}:
        other = "secret key" if "inconclusive" in keys else "goodput"
        return f"Throughput is within {within} of the prediction, but {other} is still in doubt."
    rough = any(p["verdict"] == summary["verdict"] and p["approximate"] for p in summary["paths"])
    what = "the approximate prediction" if rough else "the prediction"
    some = f"{verdicts.count(summary['verdict'])} of {counted(len(verdicts), 'path')}"
    if summary["verdict"] == "agrees":
        judged = "secret key and throughput are" if "agrees" in keys else "throughput is"
        return f"On every path judged, measured {judged} within {within} of {what}."
    if summary["verdict"] == "disagrees":
        return f"On {some}, measured throughput is more than {within} from {what}."
    return f"On {some}, the evidence cannot yet tell whether {what} holds to {within}."


def unjudged_sentence(count: int, paths: int) -> str:
    return (
        f"The formula is not judged on {count:,} of {counted(paths, 'path')}, "
        "where its assumptions do not hold. What was measured stands."
    )


def path_name(row: dict[str, Any]) -> str:
    return f"{row['source']} → {row['destination']}"


def request(row: dict[str, Any]) -> str:
    """A path, with its start if it has one, since a trace may have many between two nodes."""
    start = f" at {time(row['start'])}" if row.get("start") else ""
    return path_name(row) + start


def heading(of: Measure, unit: bool = True) -> str:
    """A measure's label at the top of a column. Times carry their own units."""
    return f"{of.title}, {of.unit}" if unit and of.unit and of.shown_as != "time" else of.title


def measure(of: Measure, value: Any) -> str:
    """A value of a measure, as that measure is shown."""
    if value is None or of.shown_as == "text":
        return "–" if value is None else str(value)
    formats = {"share": percent, "fidelity": fidelity, "time": measured_time}
    return f"{value:,}" if of.shown_as == "count" else formats.get(of.shown_as, rate)(value)


def relative(change: float, base: float) -> str:
    """A change as a signed percentage of ``base``."""
    if not base:
        return "–"
    return f"{change / base:+z.{2 if abs(change) < 0.01 * base else 1}%}"
