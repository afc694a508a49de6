"""Sweeps over a function's arguments, as the paper's study runs them."""

import os
from fractions import Fraction

import pytest

from qcalsim import InputError
from qcalsim.studies.sweeps.functions import sweep_functions


@pytest.mark.parametrize("workers", [1, 2])
def test_rows_come_in_order_under_one_count_of_progress(workers):
    told = []
    sweeps = [
        (lambda top, bottom: [Fraction(top, bottom)], {"top": range(20), "bottom": [3, 7]}),
        (lambda word: [word, word.upper()], {"word": ["b", "a"]}),
    ]
    found = sweep_functions(sweeps, workers, lambda *count: told.append(count))
    assert found == [[Fraction(a, b) for a in range(20) for b in (3, 7)], ["b", "B", "a", "A"]]
    assert told == sorted(told)
    assert (told[0], told[-1]) == ((0, 42), (42, 42))


def test_a_failed_point_ends_the_sweep():
    with pytest.raises(ZeroDivisionError):
        sweep_functions([(lambda x: [1 / x], {"x": [1, 0]})], 1)
    with pytest.raises(InputError, match="worker process died"):
        sweep_functions([(lambda x: os._exit(x), {"x": [1]})], 2)
