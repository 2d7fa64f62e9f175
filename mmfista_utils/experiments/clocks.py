"""What must be true of the machine's clocks before a run is timed."""

import time
import warnings
from typing import Any

COARSE_CLOCK = "the CPU clock of this machine ticks too slowly to time an iteration"
_NAP = 0.02  # seconds: several ticks of the clock that counts other threads' time
_MOST_NAPS = 25  # some other thread of the program may never rest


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


def cpu_clock_is_coarse() -> bool:
    """Say whether the CPU clock moves in ticks of over a millisecond. Windows's are 15.6 ms."""
    before, now, after = (time.process_time() for _ in range(3))
    if before != now != after:  # it moves between any two readings
        return False
    deadline = time.monotonic() + 0.2
    while (now := time.process_time()) == after and time.monotonic() < deadline:
        pass
    return now - after > 1e-3


def on_a_sound_clock(history: dict[str, Any]) -> dict[str, Any]:
    """Put the wall time in place of the CPU time if the CPU clock cannot time an iteration."""
    if not cpu_clock_is_coarse():
        return history
    warnings.warn(f"{COARSE_CLOCK}, so cpu_time holds the wall time", stacklevel=3)
    return {**history, "cpu_time": history["wall_time"], "clock": "wall"}
