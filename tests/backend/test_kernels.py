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


def test_threaded_kernel_is_right_and_independent_of_the_thread_count():
    x, psf = noise(700, 900), mm.gaussian_psf(6, 2)
    A = mm.blur_operator(psf, x.shape)
    with threadpool_limits(2):
        threaded = A(x)
    with threadpool_limits(1):
        assert np.array_equal(A(x), threaded)
    assert_allclose(threaded, oracles.blur(x, psf), atol=1e-13)


def test_memory_is_recycled_only_when_no_view_is_left():
    shape = (1500, 1500)
    A = mm.blur_operator([[4.0]], shape)
    in_use = A(np.ones(shape))  # spares are kept only while some array of their size is
    corner = A(np.ones(shape))[:2, :2].T
    address = corner.ctypes.data
    assert A(np.zeros(shape)).ctypes.data != address and (corner == 4).all()
    del corner
    assert A(np.zeros(shape)).ctypes.data == address != in_use.ctypes.data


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
