"""Any scenario gives a result that keeps every invariant, or an InputError."""

import pytest

import qcalsim
from tests.invariants import check_run
from tests.random_scenarios import random_scenario


@pytest.mark.parametrize("first", range(0, 120, 20))
def test_a_random_scenario_runs_or_is_refused(first):
    refused = 0
    for seed in range(first, first + 20):
        try:
            check_run(random_scenario(seed))
        except qcalsim.InputError:
            refused += 1
        except Exception as error:
            error.add_note(f"in random_scenario({seed})")
            raise
    assert refused < 8
