"""Where a table starts in a text, and what separates its cells."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import dropwhile

SPACE = " "
COMMENTS = ("#", "%", "//")
SEARCHED_LINES = 400
HALF_WIDTH = {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}
"""For ``str.translate``: the full-width digits and signs of East Asian keyboards as ASCII."""
SPELLINGS = {
    **dict.fromkeys(["sec", "secs", "second", "seconds"], "s"),
    **dict.fromkeys(["mins", "minute", "minutes"], "min"),
    **dict.fromkeys(["hr", "hrs", "hour", "hours"], "h"),
    **dict.fromkeys(["percent", "pct"], "%"),
    "msec": "ms",
}
"""Of units."""
_SEPARATORS = ("\t", ";", ",", "|", SPACE)
_BRACKETED = re.compile(r"[\[({]([^\[\](){}]*)[\])}]")
_UNIT = r"ns|[uµμ]s|ms|msec|s|sec|secs|seconds?|mins?|minutes?|h|hrs?|hours?|days?|k?m|[muµμ]?w"
_UNIT += r"|dbm?|hz|deg|percent|pct"
_SUFFIX = re.compile(rf"(.+?)(?:(?:[_ /]+in)?[_ /]+({_UNIT})|[_ /]*(%))")
_NUMBER = re.compile(r"[-+−]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?")
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NAME\?|(?:VALUE|REF|NUM|NULL|DIV/0)!|#{2,}[,;\t])")
_QUOTED_ROW = re.compile(r' *"(?:[^"]|"")*+"[ \t,;|][ \t,;|"]*+[^ \t,;|"]')
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')


@dataclass(frozen=True)
class Layout:
    separator: str
    names: tuple[str, ...]
    """The header's cells; none if there is no header."""
    header: int | None
    """The header's index among the lines."""
    start: int
    """The index of the first line that may be a row."""


def fold(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


def readings(name: str) -> Iterator[tuple[str, str]]:
    """The ways to read a column's name as a folded word and a unit, the fullest word first."""
    name = name.strip()[:200].translate(HALF_WIDTH).casefold()
    bracket = _BRACKETED.search(name)
    if bracket and (word := fold(_BRACKETED.sub("", name))):
        yield word, bracket[1].strip()
    elif suffix := _SUFFIX.fullmatch(name):
        yield fold(name), suffix[3] or ""
        yield fold(suffix[1]), suffix[2] or suffix[3]
    else:
        yield fold(name), ""


def bracketed(name: str) -> list[str]:
    """What a column's name holds in brackets, as it is written."""
    name = name.strip()[:200].translate(HALF_WIDTH)
    return _BRACKETED.findall(name) if fold(_BRACKETED.sub("", name)) else []


def count_known(names: Iterable[str], words: Collection[str]) -> int:
    """How many of a line's cells name a column. ``words`` are the columns' folded names."""
    return sum(any(word in words for word, _ in readings(name)) for name in names)


def is_number(cell: str) -> bool:
    return len(cell) < 100 and _NUMBER.fullmatch(cell) is not None


def is_comment(line: str) -> bool:
    """A spreadsheet may put a comment in quotes. With other cells after it, that is a row."""
    bare = line.lstrip(' \t"')
    marked = bare.startswith(COMMENTS) and not _SPREADSHEET_ERROR.match(bare)
    return marked and not _QUOTED_ROW.match(line)


def is_units(cells: list[str]) -> bool:
    """Whether a row holds nothing but units, as some programs write below the header."""
    bare = r"|-|%|°|a\.u\.|" + _UNIT
    return all(_BRACKETED.fullmatch(c) or re.fullmatch(bare, c.casefold()) for c in cells)


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"\xa0')


def split(line: str, separator: str) -> list[str]:
    """One line's cells, unquoted and trimmed."""
    if separator == SPACE:
        return [word or quoted.replace('""', '"') for quoted, word in _WORD.findall(line)]
    if '"' in line and len(separator) == 1 and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _header_cells(line: str, separator: str) -> list[str]:
    line = re.sub(r"^\s*(?:#+|%+|//)", "", line)
    if separator == "--":
        line = line.strip().strip("-")
    cells = _trimmed(split(line, separator))
    if separator != SPACE:
        return cells
    names: list[str] = []
    for cell in cells:  # in "time (s)" the space separates nothing
        if names and _BRACKETED.fullmatch(cell):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    return names


def find_layout(lines: list[str], known: Collection[str], headerless: bool) -> Layout | None:
    """The header is the line that names most known columns and is as wide as the rows below."""
    words = {fold(name) for name in known} - {""}
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0].strip(" "), re.IGNORECASE)
    separators = (declared[1],) if declared else _SEPARATORS
    used = [i for i, line in enumerate(lines) if not is_blank(line) and (i or not declared)]
    rows = [i for i in used if not is_comment(lines[i])]
    best: tuple[tuple[float, ...], Layout] | None = None
    for i in used:
        if len(lines[i]) > 100_000 or not re.search(r"[^\W\deE]", lines[i]):
            continue
        for separator in (*separators, "--"):
            names = _header_cells(lines[i], separator)
            hits = count_known(set(names), words)
            if not hits:
                continue
            below = [lines[j] for j in rows if j > i][:8]
            names = _without_indent(names, below, separator)
            fitting = [s for s in (separator, *separators) if _fits(below, s, len(names))]
            chosen = fitting[0] if fitting else separator
            if chosen == "--" or (headerless and hits < 2 and not _heads(names, below, chosen)):
                continue
            rank = (hits > 1, bool(fitting), hits, hits / len(names), i in rows, -i)
            if best is None or rank > best[0]:
                best = rank, Layout(chosen, tuple(names), i, i + 1)
    if best:
        return best[1]
    return _without_header(lines, rows, separators) if headerless and rows else None


def _without_indent(names: list[str], rows: list[str], separator: str) -> list[str]:
    """The header without its leading empty cells, if the rows have no cells to go under them."""
    named = list(dropwhile(lambda name: not name, names))
    if len(named) == len(names) or not rows:
        return names
    cells = [split(row, separator) for row in rows]
    narrower = sum(len(row) == len(named) and bool(row[0]) for row in cells) * 2 > len(rows)
    return named if narrower and all(len(row) < len(names) for row in cells) else names


def _fits(rows: list[str], separator: str, width: int) -> bool:
    if separator == "--" or not rows:
        return False
    if width == 1:  # a single column, unless something plainly separates cells
        return sum(is_number(row.strip().strip('"')) for row in rows) * 2 > len(rows)
    cells = [split(row, separator) for row in rows]
    return sum(len(row) >= width >= len(_trimmed(row)) for row in cells) * 2 >= len(rows)


def _heads(names: list[str], below: list[str], separator: str) -> bool:
    """Whether a line of words stands on top of rows that hold numbers."""
    return (
        _fits(below, separator, len(names))
        and not any(map(is_number, names))
        and any(map(is_number, split(below[0], separator)))
    )


def _without_header(lines: list[str], rows: list[int], separators: tuple[str, ...]) -> Layout:
    sample = [lines[i] for i in rows[-50:]]

    def common(separator: str, numeric: bool = False) -> bool:
        cells = [split(line, separator) for line in sample]
        wide = sum(len(row) > 1 and (not numeric or all(map(is_number, row))) for row in cells)
        return wide * 2 >= len(sample)

    candidates = [s for s in separators if common(s)] or [separators[0]]
    separator = candidates[0]
    if separator == "," and SPACE in candidates and common(SPACE, True) and not common(",", True):
        separator = SPACE  # "0,5 0,9"
    cells = {i: [cell for cell in split(lines[i], separator) if cell] for i in rows}
    widths = Counter(map(len, cells.values()))
    width = max(widths, key=lambda w: (widths[w], w))
    numeric = sum(any(map(is_number, row)) for row in cells.values()) * 2 > len(rows)

    def is_title(row: list[str]) -> bool:
        if len(row) == width:
            return width == 1 and numeric and not is_number(row[0])
        return len(row) < 2 or (numeric and len(row) > width and not is_number(row[-1]))

    return Layout(separator, (), None, next((i for i in rows if not is_title(cells[i])), rows[0]))
