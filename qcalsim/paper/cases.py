"""The count of orchestration cases, from the appendix of Kumar et al. (arXiv:2606.18167)."""

from __future__ import annotations

import math

from qcalsim.errors import InputError, shown


def orchestration_cases(paths: int, links: int, level: int = 0) -> int:
    """The ways to order the paths' optimal points and place each link's cap among them.

    That is ``P! (P + 1)^N`` at level 0. At a later level, give the paths and links that are
    still undecided; there is one more case, in which all the remaining caps fit the budget.
    """
    for key, value in (("paths", paths), ("links", links), ("level", level)):
        if not (value >= 0 and value % 1 == 0):
            raise InputError(f"must be a whole number from 0, not {shown(value)}", (key,))
    return math.factorial(int(paths)) * int((int(paths) + 1) ** int(links)) + int(level > 0)
