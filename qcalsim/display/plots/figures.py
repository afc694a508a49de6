"""What every plot shares: colours, axes and safe labels."""

from __future__ import annotations

from typing import Any

from qcalsim.display.words import printable

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, GREY = "#CC79A7", "#56B4E9", "#666666"
PALETTE = (BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY)
VERDICT_STYLE = {
    "agrees": (BLUE, "o"),
    "inconclusive": (ORANGE, "s"),
    "disagrees": (VERMILION, "X"),
}


def text(value: object, longest: int = 60) -> str:
    """A user's text as a label: shortened, and never read as mathematics."""
    label = printable(value)
    label = label if len(label) <= longest else label[: longest - 1] + "…"
    if label.startswith("_"):  # a legend would drop it
        label = "\u200b" + label
    return label.replace("$", r"\$")


def axes(ax: Any = None, size: tuple[float, float] = (8, 4.5)) -> Any:
    """``ax``, or the axes of a new figure, in the house style."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=size, layout="constrained")
        ax.set_prop_cycle(color=PALETTE)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def time_axis(ax: Any, label: str, end: float, begin: float = 0.0) -> None:
    """Mark the x axis, whose data are seconds, in a unit that suits it."""
    from matplotlib.ticker import MaxNLocator

    unit, size = time_unit(end)
    if size != 1:
        ticks = MaxNLocator(steps=[1, 2, 5, 10]).tick_values(begin / size, end / size)
        ax.set_xticks([t * size for t in ticks if begin <= t * size <= end])
        ax.xaxis.set_major_formatter(lambda seconds, _: f"{seconds / size:g}")
    ax.set_xlabel(f"{label} ({unit})")


def time_unit(span: float) -> tuple[str, float]:
    """The unit in which to draw ``span`` seconds, and its size."""
    units = (("h", 3600, 7200), ("min", 60, 1200), ("s", 1, 2))
    return next(((name, size) for name, size, least in units if span >= least), ("ms", 1e-3))
