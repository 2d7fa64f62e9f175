"""Work on cache-sized pieces of large arrays, spread over the cores.

The pieces are too small for BLAS's own threads to pay, so BLAS is held to one thread
while ours run. How an array is cut does not depend on the number of cores, so neither do
the results. OMP_NUM_THREADS and threadpoolctl limit our threads as they limit BLAS's.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from .checks import Array

T = TypeVar("T")
HELPER = "mmfista"  # how the names of our threads begin
_THREADED_BYTES = 1 << 22  # below this, waking a thread costs more than it saves
_TINY_BYTES = 1 << 15  # BLAS starts no threads for so little, and need not be held back
_PIECE_BYTES = 1 << 19  # a piece and its result stay in a core's own cache
FFT_PASSES = 4  # a Fourier transform is as much work as about this many passes over its array
_MOST_THREADS = 8  # the pieces are small, so more threads would queue for the GIL


@cache
def _blas() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@cache
def _shared() -> tuple[ThreadPoolExecutor, threading.Lock]:
    return ThreadPoolExecutor(thread_name_prefix=HELPER), threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_shared.cache_clear)  # threads do not survive a fork


def cores() -> int:
    """Return the number of threads to use."""
    limits = [library.num_threads for library in _blas()]
    if not limits:  # Apple's Accelerate, for one, cannot be asked
        asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
        limits = [int(asked)] if asked.isdecimal() and int(asked) else []
    return min([_MOST_THREADS, os.cpu_count() or 1, *limits])


def _set_blas_threads(counts: Sequence[tuple[Any, int]]) -> None:
    for library, count in counts:
        library.set_num_threads(count)


def _limit_is_per_thread(library: Any) -> bool:
    return library.internal_api == "mkl" or getattr(library, "threading_layer", "") == "openmp"


def _give_back(counts: Sequence[tuple[Any, int]]) -> None:
    """Restore BLAS's threads, and the right to set them, which goes to the first thread to try."""
    _set_blas_threads(counts)
    for library, _ in counts:
        if hasattr(library, "clear_controlling_thread"):  # from threadpoolctl 3.8
            library.clear_controlling_thread()


def threads_for(nbytes: int) -> int:
    """Return how many threads are worth waking for so much work."""
    return cores() if nbytes >= _THREADED_BYTES else 1


def piece_bytes(nbytes: int) -> int:
    """Return how much to process at once: threads want more, as each call hands over the GIL."""
    return 2 * _PIECE_BYTES if nbytes >= _THREADED_BYTES else _PIECE_BYTES


def parallel_map(work: Callable[[Any], T], pieces: Sequence[Any], nbytes: int) -> list[T]:
    """Return `[work(piece) for piece in pieces]`, threaded if `nbytes` makes it worthwhile."""
    if nbytes <= _TINY_BYTES:
        return [work(piece) for piece in pieces]
    pool, lock = _shared()
    results: list[Any] = [None] * len(pieces)
    queue = iter(range(len(pieces)))
    errors: Any = np.geterr()

    def drain() -> None:
        with np.errstate(**errors):
            for i in queue:
                results[i] = work(pieces[i])

    def help_to_drain() -> None:
        # Under MKL or OpenMP a limit holds only for the thread that set it.
        _set_blas_threads([(library, 1) for library in _blas() if _limit_is_per_thread(library)])
        drain()

    with lock:
        extra = threads_for(nbytes) - 1
        counts = [(library, library.num_threads) for library in _blas()]
        counts = [(library, count) for library, count in counts if count != 1]
        # Not `finally`: Ctrl-C can fall inside the clean-up too, which then has to start again.
        try:
            _set_blas_threads([(library, 1) for library, _ in counts])
            helpers = []
            with suppress(RuntimeError):  # once Python is exiting, a pool takes no more work
                helpers = [pool.submit(help_to_drain) for _ in range(extra)]
            drain()
            helpers = [helper for helper in helpers if not helper.cancel()]  # some never woke
            if helpers:
                wait(helpers)
            _give_back(counts)
        except BaseException:
            deque(queue, maxlen=0)  # leaves the helpers nothing more to start
            _give_back(counts)
            raise
    for helper in helpers:
        helper.result()
    return results


def chunked(work: Callable[..., Any], *arrays: Array) -> Any:
    """Call `work` on matching flat chunks of `arrays` and add up what it returns, in float64.

    A chain of element-wise operations then reads memory once instead of once per operation.
    Arrays that `work` writes to must be C-contiguous.
    """
    flat = [array.reshape(-1) for array in arrays]
    size = _PIECE_BYTES // flat[0].itemsize

    def work_on_chunk(start: int) -> Any:
        return work(*(array[start : start + size] for array in flat))

    parts = parallel_map(work_on_chunk, range(0, flat[0].size, size), flat[0].nbytes)
    if parts[0] is None:
        return None
    if len(parts) == 1:
        return np.float64(parts[0])
    return np.sum(parts, axis=0, dtype=np.float64)


def dot(x: Array, y: Array) -> float:
    """Return <x, y>, with the partial sums in float64."""
    return float(chunked(np.dot, x, y))


def squared_distance(x: Array, y: Array) -> float:
    """Return ||x - y||^2 without storing the difference."""

    def on_chunk(x: Array, y: Array) -> float:
        difference = x - y
        return np.dot(difference, difference)

    return float(chunked(on_chunk, x, y))
