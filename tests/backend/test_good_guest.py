"""The package inside a user's process."""

import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import mmfista_utils as mm

WORK = """
import atexit, threading, numpy as np, mmfista_utils as mm
z = np.random.default_rng(0).random((1024, 1024))
def work():
    problem = mm.deblurring_problem(z, mm.gaussian_psf(9, 2), 1e-3)
    print(mm.fista(problem, z, max_iter=2).iterations, mm.solve(problem, max_iter=2).iterations)
"""


@pytest.mark.parametrize(
    "start",
    [
        "threading.Thread(target=lambda: (threading.main_thread().join(), work())).start()",
        "atexit.register(work)",
    ],
)
def test_solvers_run_while_python_exits(start):
    threads = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "2")
    line = [sys.executable, "-c", WORK + start]
    done = subprocess.run(line, capture_output=True, text=True, env=os.environ | threads)
    assert (done.stdout, done.stderr) == ("2 2\n", "")


@pytest.mark.parametrize("suffix", ["png", "tif", "npy"])
def test_reading_in_threads_never_touches_the_warning_filters(suffix, tmp_path):
    mm.write_image(path := tmp_path / f"x.{suffix}", np.eye(300))
    mm.read_image(path)
    filters, before = warnings.filters, list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        reads = [pool.submit(mm.read_image, path) for _ in range(40)]
        while not reads[-1].done():
            assert warnings.filters is filters and filters == before
    assert warnings.filters is filters and filters == before


MEMORY = """
import gc, tracemalloc, numpy as np, mmfista_utils as mm
def run():
    z = np.random.default_rng(0).standard_normal((1024, 1024))
    problem = mm.deblurring_problem(z, mm.gaussian_psf(9, 2), 1e-3)
    {call}
run()  # the imports and the wavelet's matrices stay
tracemalloc.start()
run()
gc.collect()
print(*tracemalloc.get_traced_memory())
"""


@pytest.mark.parametrize(
    "call", ["mm.solve(problem, max_iter=2)", "mm.mmfista(problem, z, max_iter=2)"]
)
def test_memory_is_given_back_with_the_problem(call):
    """In a fresh process, since another test's arrays would keep spares of their size alive."""
    output = subprocess.check_output([sys.executable, "-c", MEMORY.format(call=call)])
    held, peak = map(int, output.split())
    assert peak > 50e6 and held < 1e6
