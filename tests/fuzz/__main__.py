"""Check random scenarios: python -m tests.fuzz COUNT [--first SEED] [--workers N]."""

import argparse
import math
import os
import signal
import sys
import tempfile
import traceback
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from tests.fuzz.checks import REFUSED, check_seed
from tests.fuzz.inputs import write_inputs

FAULT = "fault"
PATIENCE = 60  # seconds of processor time, after which a scenario counts as hung
REPORT_EVERY = 1000


def give_up(*_):
    raise TimeoutError("it hangs")


def attempt(folder, seed):
    warnings.simplefilter("error", RuntimeWarning)
    if hasattr(signal, "setitimer"):
        signal.signal(signal.SIGVTALRM, give_up)
        signal.setitimer(signal.ITIMER_VIRTUAL, PATIENCE)
    try:
        return check_seed(seed, folder)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        place = " > ".join(f"{Path(x.filename).name}:{x.lineno}" for x in (frames[1], frames[-1]))
        print(f"seed {seed}: {place}: {type(error).__name__} {str(error)[:150]}", flush=True)
        return FAULT


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    asked = parser.parse_args()
    seeds = range(asked.first, asked.first + asked.count)
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(asked.workers) as pool:
        check = partial(attempt, write_inputs(Path(folder)))
        outcomes = []
        for outcome in pool.map(check, seeds, chunksize=10):
            outcomes.append(outcome)
            if len(outcomes) % REPORT_EVERY == 0:
                print(f"{len(outcomes):,} done", flush=True)
    apart = [each for each in outcomes if isinstance(each, float)]
    bias = sum(apart) / math.sqrt(sum(each**2 for each in apart) or 1)
    print(
        f"{asked.count:,} scenarios: {outcomes.count(FAULT):,} faults, "
        f"{outcomes.count(REFUSED):,} refused. Over the {len(apart):,} left to chance, fast runs "
        f"deliver {bias:+.1f} standard errors more than plain ones."
    )
    sys.exit(FAULT in outcomes or abs(bias) > 4)


if __name__ == "__main__":
    main()
