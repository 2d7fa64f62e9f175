"""What each shortcut in the iteration gains: the time without it, over the time with it."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

import numpy as np
from common import report

import mmfista_utils as mm
from mmfista_utils.backend import buffers, threads
from mmfista_utils.experiments import Experiment

ROUNDS = 3
# Each shortcut, and the (object, attribute, value) that turns it off.
SHORTCUTS: dict[str, list[tuple[Any, str, Any]]] = {
    "recycled buffers": [(buffers, "_LARGEST", 0)],
    "element-wise steps in chunks": [(threads, "_PIECE_BYTES", 1 << 40)],
    "F and grad f(y) by linearity": [(mm.LeastSquares, "quadratic", False)],
    "g(x) from the prox": [(mm.WaveletL1, "prox_steps", None)],
    "the Hessian times P": [(mm.LeastSquares, "hessian_operator", None)],
    "the prior from the coarse coefficients": [(mm.WaveletL1, "coarse_view", None)],
}


@contextmanager
def without(name: str) -> Iterator[None]:
    with ExitStack() as stack:
        # The strips of the banded products keep their size, whatever the chunks do.
        stack.enter_context(patch("mmfista_utils.backend.banded.piece_bytes", lambda _: 1 << 20))
        for target, attribute, value in SHORTCUTS.get(name, []):
            stack.enter_context(patch.object(target, attribute, value))
        yield


def seconds(problem: mm.Problem, x0: np.ndarray, name: str) -> np.ndarray:
    """Return the wall time of a plain and of a corrected iteration, F for the record included."""
    ends: list[float] = []
    with without(name):
        mm.mmfista(
            problem, x0, p=3, max_iter=8, callback=lambda *_: ends.append(time.perf_counter())
        )
    steps = np.diff(ends)
    return np.array([np.median(steps[2:]), np.median(steps[:2])])


def main() -> None:
    *_, problem, x0 = Experiment(size=2048).build()
    seconds(problem, x0, "")
    rows = []
    for name in SHORTCUTS:
        ratios = [seconds(problem, x0, name) / seconds(problem, x0, "") for _ in range(ROUNDS)]
        rows.append([name, *(f"{ratio:.2f}" for ratio in np.median(ratios, axis=0))])
    report("shortcuts", ["without", "plain iteration", "corrected iteration"], rows)


if __name__ == "__main__":
    main()
