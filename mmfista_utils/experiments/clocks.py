"""Whether the CPU clock, which counts all threads of the process, can time a race."""

import math
import threading
import time
from contextlib import suppress
from pathlib import Path

from ..backend.threads import HELPER

NO_CPU_TIME = "the CPU clock ticks too slowly here, or it also counts the work of other threads"


class CpuClock:
    """Made before a race. It first waits, for half a second at most, until the process is idle.

    BLAS's threads spin for about a tenth of a second after their last job.
    """

    def __init__(self) -> None:
        for _ in range(25):
            before = time.process_time()
            time.sleep(0.02)  # several ticks of the clock that counts other threads' time
            if time.process_time() - before < 0.002:
                break
        self._start, self._others = time.process_time(), _seconds_of_other_threads()

    def was_sound(self) -> bool:
        """Say whether its ticks are fine, and other threads have used under a tenth of it."""
        now = dict.fromkeys(self._others, math.nan) | _seconds_of_other_threads()
        others = sum(seconds - self._others.get(thread, 0) for thread, seconds in now.items())
        allowed = 0.002 + (time.process_time() - self._start) / 10
        return others <= allowed and not _is_coarse()


def _seconds_of_other_threads() -> dict[threading.Thread, float]:
    """Return the CPU time of each Python thread that does not work for us; NaN without Linux."""
    seconds = {}
    for thread in threading.enumerate():
        if thread is not threading.current_thread() and not thread.name.startswith(HELPER):
            seconds[thread] = math.nan
            with suppress(OSError):
                account = Path(f"/proc/self/task/{thread.native_id}/schedstat").read_bytes()
                seconds[thread] = int(account.split()[0]) / 1e9
    return seconds


def _is_coarse() -> bool:
    """Say whether the CPU clock moves in ticks of over a millisecond. Windows's are 15.6 ms."""
    before, now, after = (time.process_time() for _ in range(3))
    if before != now != after:  # it moves between any two readings
        return False
    deadline = time.monotonic() + 0.2
    while (now := time.process_time()) == after and time.monotonic() < deadline:
        pass
    return now - after > 1e-3
