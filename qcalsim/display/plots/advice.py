"""The ranking of changes, as a picture."""

from __future__ import annotations

import textwrap
from typing import Any

from qcalsim.analysis.harm import harm
from qcalsim.display import words
from qcalsim.display.plots.figures import BLUE, GREEN, GREY, ORANGE, VERMILION, axes, text
from qcalsim.studies.advice import Advice, is_upgrade

_MOST_CHANGES = 24
_COLOURS = {"schedule": BLUE, "hardware": ORANGE, "your own": GREEN}


def plot_advice(advice: Advice, ax: Any = None) -> Any:
    """A bar for each change's gain in the aim, best first, with its paired 95% interval."""
    changes, aim = advice.changes[:_MOST_CHANGES], advice.aim
    now = aim.measured(advice.run).mean
    ax = axes(ax, (9, 1.5 + 0.4 * len(changes)))
    kinds = [
        "hardware" if is_upgrade(x) else "your own" if x["kind"] == "own" else "schedule"
        for x in changes
    ]
    for kind, colour in _COLOURS.items():
        if places := [i for i, each in enumerate(kinds) if each == kind]:
            ax.barh(places, [changes[i]["gain"] for i in places], 0.7, color=colour, label=kind)
    for place, change in enumerate(changes):
        low, high = change["gain_ci_low"], change["gain_ci_high"]
        if low is not None:
            ax.hlines(place, low, high, color="black")
        end = max(high or change["gain"], 0), place
        share = words.relative(change["gain"], now)
        ax.annotate(share, end, (4, 0), textcoords="offset points", va="center", size=9)
    names = [textwrap.fill(text(change["what"], 84), 44) for change in changes]
    harms = [harm(change) for change in changes]
    names = [f"{x}\n{text(y, 44)}" if y else x for x, y in zip(names, harms, strict=True)]
    ax.set_yticks(range(len(changes)), names, size=9)
    for name, harmful in zip(ax.get_yticklabels(), harms, strict=True):
        if harmful:
            name.set_color(VERMILION)
    ax.axvline(0, color=GREY, linewidth=0.8)
    left, right = ax.get_xlim()
    ax.set(xlim=(left, right + 0.14 * (right - left)), ylim=(len(changes) - 0.4, -0.6))
    ax.set_xlabel(f"gain in {aim.label} ({aim.rate}), with 95% intervals")
    if changes:
        ax.legend(frameon=False, loc="lower right", fontsize=9)
    return ax
