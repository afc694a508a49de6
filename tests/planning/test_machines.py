"""Plans do not depend on the machine's cores, nor on a place to keep compiled code."""

import subprocess
import sys

import scipy.linalg  # noqa: F401  (threadpoolctl sets only the libraries that are loaded)
from threadpoolctl import threadpool_info, threadpool_limits

import qcalsim
from tests.helpers import ROOT

NO_CACHE = """
import numba.core.caching

numba.core.caching.CacheImpl._locator_classes = []  # as when no folder can be written to

import qcalsim.planning.allocators.aligned.kernel
import qcalsim.planning.allocators.num.kernels as kernels
import qcalsim.protocols.engines.loops
import numpy

print(kernels._before(numpy.array([[0.0], [2.0]]), 0, 0, 1, 1.0))
"""


def test_compiled_loops_need_no_cache_folder():
    printed = subprocess.check_output([sys.executable, "-c", NO_CACHE], cwd=ROOT, text=True)
    assert printed.strip() == "(0, 0.5)"


def test_slsqp_gives_the_same_plan_on_any_number_of_blas_threads():
    plans = []
    for threads in (1, 2):
        with threadpool_limits(threads, "blas"):
            before = threadpool_info()
            plans.append(qcalsim.allocate(qcalsim.grid_instance(8), "slsqp").to_dict())
            assert threadpool_info() == before
    assert plans[0] == plans[1]
