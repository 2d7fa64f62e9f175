"""What a solver records while it runs, and the result it returns."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from ..backend.checks import Array, Shape, integer
from ..backend.progress import progress_bar
from ..backend.stopwatch import Stopwatch

Callback = Callable[[int, Array, float], object]
_WORSE = 1e-3  # a run may end this share of |F| above its start, as one from the minimiser does
_BLOWN_UP = 1e6  # inertia can raise F for a while, but not by this many times |F|


class DivergenceError(ArithmeticError):
    """The objective became NaN or infinite, blew up, or ended above where it started."""


@dataclass(frozen=True, repr=False)
class Result:
    """The last iterate and the history of a run; index 0 of each history is the start.

    Attributes
    ----------
    x : ndarray
        The last iterate.
    converged : bool
        Whether the stopping rule was met.
    interrupted : bool
        Whether Ctrl-C ended the run.
    objective : ndarray
        F at each iterate; NaN if the prior is a denoiser.
    wall_time, cpu_time : ndarray
        Seconds up to each iterate. Set-up counts towards the first iteration; callbacks, the
        progress bar and evaluating F for the record do not count.
    reason : str
        Why the run is not converged; empty if it is.
    """

    x: Array
    converged: bool
    interrupted: bool
    objective: Array
    wall_time: Array
    cpu_time: Array
    reason: str = field(default="", kw_only=True)

    @property
    def iterations(self) -> int:
        """The number of iterations made."""
        return len(self.objective) - 1

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(iterations={self.iterations}, "
            f"objective={self.objective[-1]:.6g}, converged={self.converged}"
            f"{f', reason={self.reason!r}' if self.reason else ''})"
        )


@dataclass(frozen=True, repr=False)
class MultilevelResult(Result):
    """A `Result` with the record of the coarse corrections.

    Attributes
    ----------
    setup_time : float
        Wall seconds spent building the hierarchy, included in `wall_time`.
    tau_bar : ndarray
        The step used for each correction; 0 if it was skipped.
    correction_norm : ndarray
        ||y_bar - y|| for each correction.
    """

    setup_time: float
    tau_bar: Array
    correction_norm: Array


@dataclass(frozen=True, repr=False)
class NestedResult(MultilevelResult):
    """A `Result` that says which grids were used.

    Attributes
    ----------
    steps : dict
        The number of iterations on each grid, by its shape, finest first.
    why_not_coarser : str
        Why there are fewer grids than `levels`, or why none but the finest was used; else empty.
    """

    steps: dict[Shape, int]
    why_not_coarser: str

    def __repr__(self) -> str:
        why = f", why_not_coarser={self.why_not_coarser!r}" if self.why_not_coarser else ""
        return f"{super().__repr__()[:-1]}, steps={self.steps}{why})"


@dataclass
class Log:
    """The same fields, as a run fills them in, and a call for the moment x_k is found."""

    setup_time: float = 0.0
    tau_bar: list[float] = field(default_factory=list)
    correction_norm: list[float] = field(default_factory=list)
    steps: dict[Shape, int] = field(default_factory=dict)
    why: str = ""
    arrived: Callable[[], None] = lambda: None  # a race reads its clock here


class Iterate(NamedTuple):
    """What a solver yields: functions for x_k and F(x_k), which cost nothing unless called."""

    image: Callable[[], Array]
    objective: Callable[[bool], float]  # if its argument is true, nothing carried along is used
    converged: bool
    doubt: str = ""  # why short steps do not count
    estimated: bool = False  # whether the F that is carried along is only close to the true one


def run(
    iterates: Iterator[Iterate], log: Log, max_iter: int, callback: Callback | None,
    progress: bool | None, has_F: bool,
) -> MultilevelResult:  # fmt: skip
    """Follow a solver until it converges, `max_iter` is reached, or the callback stops it."""
    with Monitor(integer("max_iter", max_iter), callback, progress, has_F) as monitor:
        for k, last in enumerate(iterates):
            is_last = last.converged or k == max_iter
            afresh = is_last or (last.estimated and callback is not None)
            if monitor.record(last.image, partial(last.objective, afresh)) or is_last:
                break
    if monitor.interrupted:
        reason = "interrupted"
    elif last.converged or last.doubt:
        reason = last.doubt
    else:
        reason = "max_iter was reached" if k == max_iter else "the callback stopped the run"
    if skipped := log.tau_bar.count(0):
        share = f"{skipped} of {len(log.tau_bar)} coarse corrections"
        warnings.warn(f"the safeguard discarded {share}, which would have raised F", stacklevel=3)
    x = monitor.image() if monitor.iterations else monitor.image().copy()  # never the caller's x0
    corrections = np.array(log.tau_bar), np.array(log.correction_norm)
    record = *monitor.history(), log.setup_time, *corrections
    return MultilevelResult(x, not reason, monitor.interrupted, *record, reason=reason)


class Monitor:
    """A context that times a run, records F, and turns Ctrl-C into an early return."""

    catches_interrupts = True  # a notebook turns this off, so that its stop button stops it

    def __init__(
        self, total: int | None, callback: Callback | None = None, progress: bool | None = None,
        has_F: bool = True,
    ) -> None:  # fmt: skip
        self._callback, self._has_F = callback, has_F
        self._bar = progress_bar(progress, total=total)
        self._rows: list[tuple[float, float, float]] = []  # F, wall time, CPU time
        self._ceiling = np.inf
        self._blow_up = np.inf
        self.interrupted = False
        self.stopwatch = Stopwatch()

    def __enter__(self) -> "Monitor":
        return self

    def __exit__(self, kind: type | None, *_: object) -> bool:
        self._bar.close()
        self.interrupted = kind is KeyboardInterrupt and bool(self._rows)
        return self.interrupted and self.catches_interrupts

    @property
    def iterations(self) -> int:
        """The number of iterates recorded after the start; -1 before that."""
        return len(self._rows) - 1

    def record(self, image: Callable[[], Array], objective: Callable[[], float]) -> bool:
        """Record an iterate; return whether the callback asks to stop."""
        k = len(self._rows)
        wall, cpu = self.stopwatch.read() if k else (0.0, 0.0)
        with self.stopwatch.paused():
            value = objective() if self._has_F else np.nan
            if self._has_F:
                self._watch_F(k, value, image)
            elif k:
                self._watch_x(k, image())
            self.image, self.objective = image, value
            self._rows.append((value, wall, cpu))
            if not k:
                return False
            self._bar.update()
            if self._callback is None:
                return False
            view = image().view()
            view.flags.writeable = False
            return bool(self._callback(k, view, value))

    def _watch_F(self, k: int, value: float, image: Callable[[], Array]) -> None:
        if k and not (np.isfinite(value) and value <= self._blow_up):
            raise self._diverged(k, value)
        if self._ceiling == np.inf:  # stays so until F is finite: x0 may be infeasible
            x = image()
            rounding = float(np.finfo(x.dtype).eps) * x.size * np.abs(x).max() ** 2
            scale = abs(value) + rounding
            self._ceiling = value + _WORSE * scale
            self._blow_up = value + _BLOWN_UP * scale

    def _watch_x(self, k: int, x: Array) -> None:
        """Without F, only an image that blows up shows divergence."""
        size = float(np.abs(x).max())
        if not (np.isfinite(size) and size <= self._blow_up):
            raise DivergenceError(
                f"diverged: x reached {size:.3g} by iteration {k}; check the denoiser"
            )
        if self._blow_up == np.inf and size:
            self._blow_up = _BLOWN_UP * size

    def _diverged(self, k: int, value: float) -> DivergenceError:
        return DivergenceError(
            f"diverged: F went from {self._rows[0][0]:.6g} to {value:.6g} by iteration {k}; "
            "check the step, the Lipschitz constant and the safeguard"
        )

    def history(self) -> tuple[Array, Array, Array]:
        """Return F, wall time and CPU time; the last entries include the time since then."""
        objective, wall, cpu = np.array(self._rows).T.copy()
        if objective[-1] > self._ceiling:
            raise self._diverged(len(objective) - 1, objective[-1])
        if len(objective) > 1 and not self.interrupted:
            wall[-1], cpu[-1] = self.stopwatch.read()
        return objective, wall, cpu
