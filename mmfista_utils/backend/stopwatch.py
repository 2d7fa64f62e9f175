"""The one clock behind every timing."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .checks import Array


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


def _now() -> Array:
    return np.array([time.perf_counter(), time.process_time()])
