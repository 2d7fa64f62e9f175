import os
import subprocess
import sys
import threading

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from oracles import noise
from threadpoolctl import threadpool_info, threadpool_limits

import mmfista_utils as mm
from mmfista_utils.backend import threads

WORK = """
import atexit, threading, numpy as np, mmfista_utils as mm
z = np.random.default_rng(0).random((1024, 1024))
def work():
    problem = mm.deblurring_problem(z, mm.gaussian_psf(9, 2), 1e-3)
    print(mm.fista(problem, z, max_iter=2).iterations, mm.solve(problem, max_iter=2).iterations)
"""


def test_threaded_kernel_is_right_and_independent_of_the_thread_count():
    x, psf = noise(700, 900), mm.gaussian_psf(6, 2)
    A = mm.blur_operator(psf, x.shape)
    with threadpool_limits(2):
        threaded = A(x)
    with threadpool_limits(1):
        assert np.array_equal(A(x), threaded)
    assert_allclose(threaded, oracles.blur(x, psf), atol=1e-13)


def blas_threads():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


def test_limits_still_work_after_a_product_in_a_thread_that_lives_on():
    done, release = threading.Event(), threading.Event()

    def work():
        threads.dot(x := noise(300, 300), x)
        done.set()
        release.wait()

    before = threadpool_limits(2)  # not as a context, which would keep other threads out
    threads._give_back([(library, 2) for library in threads._blas()])
    threading.Thread(target=work, daemon=True).start()
    try:
        assert done.wait(60)
        with threadpool_limits(1):
            assert max(blas_threads()) == 1
    finally:
        release.set()
        before.restore_original_limits()


def test_blas_is_left_as_it_was_wherever_ctrl_c_falls():
    """Interrupt `parallel_map` before each line that it runs, threadpoolctl's included."""

    def interrupted_at(line):
        lines = iter(range(line, -1, -1))

        def trace(frame, event, _):
            mine = frame.f_code.co_filename.endswith(("threads.py", "threadpoolctl.py"))
            holds_a_lock = frame.f_code.co_name.startswith(("clear_controlling", "set_num_threads"))
            if event == "line" and mine and not holds_a_lock and next(lines) == 0:
                raise KeyboardInterrupt
            return trace

        sys.settrace(trace)
        try:
            threads.parallel_map(abs, [1, 2], 1 << 30)
        except KeyboardInterrupt:
            return True
        finally:
            sys.settrace(None)
            threads._shared.cache_clear()  # a trace, unlike a signal, can skip a lock's release
        return False

    with threadpool_limits(2):
        line, before = 0, blas_threads()
        while interrupted_at(line):
            assert blas_threads() == before, line
            line += 1
    assert line > 30 and max(before) == 2


@pytest.mark.parametrize("asked, expected", [("1", 1), ("3,2", 3), ("", 6), ("0", 6), ("many", 6)])
def test_omp_num_threads_is_obeyed_where_no_blas_is_found(monkeypatch, asked, expected):
    monkeypatch.setattr(threads, "_blas", list)
    monkeypatch.setattr("os.cpu_count", lambda: 6)
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    assert threads.cores() == expected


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


def test_helper_threads_are_held_to_one_where_limits_are_per_thread(monkeypatch):
    class MKL(threading.local):
        internal_api, num_threads = "mkl", 2

        def set_num_threads(self, count):
            self.num_threads = count

    library, both = MKL(), threading.Barrier(2, timeout=60)
    monkeypatch.setattr(threads, "_blas", lambda: [library])
    monkeypatch.setattr("os.cpu_count", lambda: 2)
    seen = threads.parallel_map(lambda _: (both.wait(), library.num_threads)[1], [0, 1], 1 << 30)
    assert seen == [1, 1] and library.num_threads == 2


def test_a_solver_leaves_multiprocessing_alone():
    source = WORK + "work(); import multiprocessing; multiprocessing.set_start_method('spawn')"
    subprocess.run([sys.executable, "-c", source.replace("1024", "32")], check=True)
