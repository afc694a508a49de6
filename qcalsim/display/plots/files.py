"""A plot as a file: a PNG for the screen, or a PDF or SVG laid out for one column of a paper."""

from __future__ import annotations

import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_format = ContextVar("plot_format", default="png")
_UNDATED: dict[str, dict[str, None]] = {
    "png": {"Software": None},
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
}
_COLUMN, _POINTS = 3.5, 7  # inches, and the size of all text
_LETTERS_AN_INCH = 17


@contextmanager
def saved_as(file_format: str) -> Iterator[None]:
    """Within this, ``plot_files`` makes files of this format."""
    token = _format.set(file_format)
    try:
        yield
    finally:
        _format.reset(token)


def plot_files(plots: Mapping[str, Any]) -> dict[str, bytes]:
    """Named axes or figures, as files by name. The figures are closed."""
    import matplotlib.pyplot as plt

    ending, files = _format.get(), {}
    for name, plot in plots.items():
        stream, figure = io.BytesIO(), plot.figure
        if ending != "png":
            fit_column(figure)
        fonts = plt.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "qcalsim"})
        with warnings.catch_warnings(), fonts:
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure.savefig(stream, format=ending, dpi=130, metadata=_UNDATED[ending])
        plt.close(figure)
        files[f"{name}.{ending}"] = stream.getvalue()
    return files


def fit_column(figure: Any) -> None:
    """Lay a figure out again 3.5 inches wide, with text of 7 points, for one column of a paper."""
    from matplotlib.lines import Line2D
    from matplotlib.text import Text

    panels = [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]
    rows, columns = panels[0].get_gridspec().get_geometry()
    rows, across = _restacked(figure, panels) if rows == 1 < columns else (rows, columns)
    height = figure.get_figheight()
    height = (
        max(2.3, 0.6 * height)
        if len(panels) == 1 or columns == 1
        else (1.7 if across < 3 else 1.3) * rows
    )
    if len(panels) == len(figure.axes):  # a colour bar keeps the layout that it was made under
        figure.set_layout_engine("constrained")  # the only one that leaves room for the legend
    legend_rows = _move_legends_below(figure, panels)
    figure.set_size_inches(_COLUMN, height + 0.14 * legend_rows)
    for ax in figure.axes:
        ax.tick_params(which="both", labelsize=_POINTS)
        room = _COLUMN / across - 0.8
        for place in ("left", "center", "right"):
            if title := ax.get_title(place):
                ax.set_title(_wrapped(title, room), loc=place, pad=4)
        ax.set_xlabel(_wrapped(ax.get_xlabel(), room))
        ax.set_ylabel(_wrapped(ax.get_ylabel(), height / rows - 0.3))
    if figure.get_suptitle():
        figure.suptitle(_wrapped(figure.get_suptitle(), _COLUMN))
    for label in figure.findobj(Text):
        label.set_fontsize(_POINTS)
    for line in figure.findobj(Line2D):
        line.set(markersize=0.7 * line.get_markersize(), linewidth=0.75 * line.get_linewidth())


def _restacked(figure: Any, panels: list[Any]) -> tuple[int, int]:
    """Panels that stood side by side go one or two to a row. Returns the rows and columns."""
    from matplotlib.ticker import FixedLocator

    across = 2 if len(panels) > 3 else 1
    grid = figure.add_gridspec(math.ceil(len(panels) / across), across)
    first = panels[0]
    ticks, names = first.get_yticks(), [label.get_text() for label in first.get_yticklabels()]
    has_named_rows = isinstance(first.yaxis.get_major_locator(), FixedLocator)
    for i, ax in enumerate(panels):
        ax.set_subplotspec(grid[i])
        if i % across == 0:
            ax.tick_params(labelleft=True)
            if has_named_rows and ax.get_ylim() == first.get_ylim():
                ax.set_yticks(ticks, names)
    return grid.nrows, across


def _move_legends_below(figure: Any, panels: list[Any]) -> int:
    """Returns how many rows they take there."""
    entries: dict[str, Any] = {}
    for legend in filter(None, [*figure.legends, panels[0].get_legend()]):
        labels = (label.get_text() for label in legend.get_texts())
        entries |= dict(zip(labels, legend.legend_handles, strict=True))
        legend.remove()
    columns = 2 if max(map(len, entries), default=0) <= 26 else 1
    if entries:
        style = {"ncols": columns, "frameon": False, "fontsize": _POINTS}
        figure.legend(entries.values(), entries, loc="outside lower center", **style)
    return math.ceil(len(entries) / columns)


def _wrapped(text: str, inches: float) -> str:
    letters = max(int(_LETTERS_AN_INCH * inches), 14)
    lines = text.splitlines()
    return "\n".join(textwrap.fill(line, letters, break_long_words=False) for line in lines)
