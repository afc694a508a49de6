"""Whatever a user's own code does, the command keeps its side of the contract."""

import math

import pytest

import qcalsim
from tests.helpers import chain


def use(cli, write, source, name):
    write(source, f"{name}.py")
    scenario = write(chain(schedule={"allocator": f"{name}:mine"}))
    return cli("run", scenario, "--allow-plugins", "--json", "--check")


def test_what_it_prints_stays_out_of_the_json(cli, write):
    done = use(cli, write, "def mine(problem):\n    print('hello')\n    return [1, 1]\n", "talker")
    assert done.json["allocator"] == "talker:mine" and "hello" in done.err


def test_exiting_is_no_success(cli, write):
    done = use(cli, write, "import sys\nsys.exit(0)\n", "leaver")
    assert done.status == 2 and "it exits when imported" in done.err


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"offsets": [0]}, "1 offsets for 2 links"),
        ({"offsets": [0, math.nan]}, "an offset of nan"),
        ({"slots": [0, 0]}, "a slot of 0.0, but it needs 1 s"),
        ({"availability": {0: 7}}, "an availability of 7"),
    ],
)
def test_an_impossible_allocation_is_refused(fields, message):
    with pytest.raises(qcalsim.InputError, match=message):
        qcalsim.allocate(chain(), lambda problem: qcalsim.Allocation([1, 1], **fields))


def test_a_policy_that_cannot_be_copied_is_refused():
    class Counting:
        def __init__(self):
            self.numbers = (n for n in range(9))

        def decide(self, time, links, demands):
            return []

    with pytest.raises(qcalsim.InputError, match="cannot be copied"):
        qcalsim.simulate(chain(), policy=Counting())


def test_a_later_plan_must_be_for_the_same_hardware():
    with pytest.raises(qcalsim.InputError, match=r"another link\.success"):
        qcalsim.simulate(chain(), changes={5: qcalsim.allocate(chain(link={"success": 0.5}))})
