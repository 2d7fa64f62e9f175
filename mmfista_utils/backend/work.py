"""Where the package reports its work. A race reads it; see experiments/meter.py."""

import threading
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

_Method = TypeVar("_Method", bound=Callable[..., Any])


class _Work(threading.local):
    # Of this thread's banded products. Each entry of a band counts once for each row or column of
    # the image that it meets, so the count is the same on any machine.
    multiply_adds = 0
    meter: Any = None  # during a race, this makes each marked call, and counts it


WORK = _Work()


def metered(kind: str) -> Callable[[_Method], _Method]:
    """Mark a method whose calls count as work: a "prox", a "gradient", and the like."""

    def mark(method: _Method) -> Any:
        @wraps(method)
        def marked(*arguments: Any, **named: Any) -> Any:
            meter = WORK.meter
            return meter(kind, method, arguments, named) if meter else method(*arguments, **named)

        return marked

    return mark
