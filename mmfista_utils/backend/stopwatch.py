"""The one clock behind every timing."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .checks import Array

_NAP = 0.02  # seconds: several ticks of the clock that counts other threads' time
_MOST_NAPS = 25  # some other thread of the program may never rest


class Stopwatch:
    """Wall and CPU seconds since it was made, without those spent in `paused`."""

    def __init__(self) -> None:
        self._origin = _now()

    def read(self) -> tuple[float, float]:
        """Return the wall time and the CPU time of all threads."""
        wall, cpu = (_now() - self._origin).tolist()
        return wall, cpu

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Leave the time of a block out."""
        stopped = _now()
        yield
        self._origin += _now() - stopped


def wait_until_idle() -> None:
    """Wait, for half a second at most, until no other thread of this process uses the CPU.

    BLAS's threads spin for about a tenth of a second after their last job. That would count
    towards the CPU time of whatever runs next.
    """
    for _ in range(_MOST_NAPS):
        before = time.process_time()
        time.sleep(_NAP)
        if time.process_time() - before < _NAP / 10:
            return


def _now() -> Array:
    return np.array([time.perf_counter(), time.process_time()])


def cpu_clock_is_coarse() -> bool:
    """Say whether the CPU clock moves in ticks of over a millisecond. Windows's are 15.6 ms."""
    before, now, after = (time.process_time() for _ in range(3))
    if before != now != after:  # it moves between any two readings
        return False
    deadline = time.monotonic() + 0.2
    while (now := time.process_time()) == after and time.monotonic() < deadline:
        pass
    return now - after > 1e-3
