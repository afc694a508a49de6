"""What a run says of its demands' `max_below_threshold`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from qcalsim.basics.plain_data import Row
from qcalsim.display import words
from qcalsim.display.blocks import MOST_ROWS, Table


def broken_promise(paths: Sequence[Row]) -> str | None:
    """The one that was broken by most, with its cause."""
    broken = [path for path in paths if path.get("promise_verdict") == "broken"]
    if not broken:
        return None
    worst = max(broken, key=lambda path: path["share_below"] / path["max_below_threshold"])
    others = f" So it is on {words.counted(len(broken) - 1, 'more path')}." * (len(broken) > 1)
    return (
        f"The promise is broken on {words.path_name(worst)}: "
        f"{words.small_share(worst['share_below'])} of pairs are below threshold "
        f"({_interval(worst)}), against a limit of {_limit(worst)}.{others} "
        f"{worst.get('promise_note') or ''}"
    ).strip()


def standing_promises(paths: Sequence[Row]) -> Iterator[str]:
    """A sentence on the promises that were not broken."""
    promised = [path for path in paths if path.get("promise_verdict") in ("kept", "inconclusive")]
    if len(promised) == 1:
        (path,) = promised
        state = "kept" if path["promise_verdict"] == "kept" else "in doubt"
        yield (
            f"The promise of at most {_limit(path)} below threshold on {words.path_name(path)} is "
            f"{state} ({_interval(path)})."
        )
    elif promised:
        kept = sum(path["promise_verdict"] == "kept" for path in promised)
        yield f"Promises: {kept:,} kept, and {len(promised) - kept:,} in doubt."


def promise_table(paths: Sequence[Row]) -> Table | None:
    promised = [path for path in paths if path.get("promise_verdict")]
    rows = [
        [
            words.path_name(path),
            _limit(path),
            words.small_share(path["share_below"]),
            _interval(path),
            path["promise_verdict"],
        ]
        for path in promised[:MOST_ROWS]
    ]
    headers = ["path", "promised at most", "below threshold", "95% interval", "promise"]
    caption = "A promise is kept if the whole interval is within it, and broken if none of it is."
    return Table("Promises", headers, rows, caption, (0, 4), len(promised)) if rows else None


def _limit(path: Row) -> str:
    return f"{100 * path['max_below_threshold']:g}%"


def _interval(path: Row) -> str:
    low, high = (path[f"share_below_ci_{end}"] for end in ("low", "high"))
    return "–" if low is None else f"{words.small_share(low)} to {words.small_share(high)}"
