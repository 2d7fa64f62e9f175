"""The one race: several methods timed in lock-step, so that a drift in the machine's speed cancels.

`race` and `measure_race` are its two fronts.
"""

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from contextvars import Context, copy_context
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from ..backend.buffers import POOL
from ..backend.checks import Array, integer, number
from ..backend.foreign import adopted, is_ours
from ..backend.progress import progress_bar
from ..backend.stopwatch import Stopwatch
from ..backend.threads import dot, squared_distance
from ..solvers.interface import mmfista_iterates, nested_fista
from ..solvers.monitor import Iterate, Log
from ..solvers.nested import nested_iterates
from ..solvers.settings import Settings
from ..terms.problem import Problem
from ..terms.protocols import _Guarded
from .clocks import on_a_sound_clock, wait_until_idle
from .meter import Meter
from .saved_runs import Record

_DIGITS = 7  # of a saved gap: F* itself is known to no more
_GROWING = 5  # iterations during which an entrant still asks the system for memory
_WOKEN = 12  # images' worth of it, which is about as much as one turn asks for
_LARGE = 4 << 20  # bytes of an image from which on its memory comes straight from the system


class Course(NamedTuple):
    """What all entrants share. A gap is (F - F_star) / (F0 - F_star)."""

    problem: Problem
    x0: Array
    truth: Array | None
    F0: float
    F_star: float


def lock_step(
    course: Course, entrants: Sequence[Record], percent: float, repeat: int, max_iter: int
) -> list[Record]:
    """Return each entrant's history. See `measure_race`. One that diverges ends with a NaN gap."""
    max_iter = integer("max_iter", max_iter)
    labels = [entrant["label"] for entrant in entrants if entrant.get("label")]
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise ValueError(f"two entrants have the label {twice[0]!r}")
    runners = [_Runner(course, {"percent": percent, **entrant}) for entrant in entrants]
    order = np.random.default_rng(integer("repeat", repeat)).permutation(len(runners))
    running = [runners[i] for i in order]
    wait_until_idle()
    with progress_bar(None, desc="racing") as bar:
        while running:
            last = max(running, key=lambda runner: runner.gap)
            if last.iterations < _GROWING and course.x0.nbytes >= _LARGE:
                _wake_memory(_WOKEN * course.x0.nbytes)
            last.take_a_turn()
            bar.update()
            if last.is_done() or last.iterations == max_iter:
                last.retire()
                running.remove(last)
    return [on_a_sound_clock(runner.history) for runner in runners]


def _wake_memory(size: int) -> None:
    """Write to that many bytes and release them.

    A virtual machine may give idle memory back to its host, and such a page then costs several
    times the usual to use. Chance would decide which entrant meets them. Each still pays for
    its own page faults.
    """
    np.ones(size, np.uint8)


class _Runner:
    """One entrant, with its own problem, clock and count of work. F and the SNR are off both."""

    def __init__(self, course: Course, entrant: Record) -> None:
        options = dict(entrant)
        label = options.pop("label", None)
        self._target = number("percent", options.pop("percent")) / 100
        solver = options.pop("solver", None)
        self._until_peak = options.pop("until_peak", False)
        if self._until_peak and course.truth is None:
            raise ValueError("the peak of the SNR can be found only with the true image")
        promised = options.pop("counted", False)
        if solver is not None and (not label or (options and solver is not nested_fista)):
            raise ValueError('an entrant with a "solver" needs a "label", and takes no options')

        self._course = course
        self._meter = meter = Meter(course.x0.shape)
        self._log = Log(arrived=self._read)
        problem, x0 = own_copy(course.problem), course.x0.copy()
        if solver in (None, nested_fista):
            if callable(options.get("coarse")) and not promised:
                options["coarse"] = meter.watched(options["coarse"])
            method = nested_iterates if solver else mmfista_iterates
            self._iterates = method(problem, x0, Settings(**options), 0.0, self._log)
        else:
            step = next if promised else meter.watched(next)
            self._iterates = _own_iterates(course, _in_view(problem), solver, step)
        self._context = _private_pool()  # else one entrant could pay for another's fresh pages
        self._spent = np.zeros(2)  # wall and CPU seconds of all earlier turns
        self.history: Record = {"gap": [], "wall_time": [], "cpu_time": [], "work": [], "calls": []}
        if course.truth is not None:
            self._signal = dot(course.truth, course.truth)
            self.history["snr"] = []
        self.gap = np.inf
        self.iterations = -1
        self._has_ended = False

    def is_done(self) -> bool:
        if self._has_ended or np.isnan(self.gap):
            return True
        snr = self.history.get("snr", [])
        rising = self._until_peak and (len(snr) < 2 or snr[-1] > snr[-2])
        return self.gap <= self._target and not rising

    def _read(self) -> None:
        """Note the cost of the iterate that has just been found.

        Our solvers go on to the gradient for the next step before they yield. That is billed to the
        next iterate, as it is to a generator that yields first.
        """
        wall, cpu = (self._spent + self._stopwatch.read()).round(6).tolist()
        self._cost: Record = {"wall_time": wall, "cpu_time": cpu, **self._meter.read()}

    def take_a_turn(self) -> None:
        self._cost = {}
        with self._meter.running():
            self._stopwatch = Stopwatch()
            iterate = self._context.run(next, self._iterates, None)
            taken = self._stopwatch.read()
            if not self._cost:
                self._read()
        self._spent += taken
        if iterate is None:
            self._has_ended = True
            return
        self.iterations += 1
        for name, value in self._cost.items():  # as in a Result, the set-up counts towards x_1
            self.history[name].append(value if self.iterations else 0)
        self._context.run(self._judge, iterate)

    def _judge(self, iterate: Iterate) -> None:
        _, _, truth, F0, F_star = self._course
        self.gap = float(f"{(iterate.objective(False) - F_star) / (F0 - F_star):.{_DIGITS}g}")
        self.history["gap"].append(self.gap)
        if truth is not None:
            with np.errstate(all="ignore"):
                ratio = np.divide(self._signal, squared_distance(iterate.image(), truth))
                self.history["snr"].append(round(float(10 * np.log10(ratio)), 4))

    def retire(self) -> None:
        """Complete the history, and let go of the iteration's arrays."""
        self.history |= {"setup_time": self._log.setup_time, "tau_bar": self._log.tau_bar}
        self._iterates = iter(())
        self._context = _private_pool()


def _private_pool() -> Context:
    """Return a context whose spare arrays are neither lent to others nor taken from them."""
    context = copy_context()
    context.run(POOL.set, WeakValueDictionary())
    return context


def own_copy(thing: Any) -> Any:
    """Return a deep copy. A part that cannot be copied, such as a factorisation, is shared."""
    with suppress(Exception):
        return copy.deepcopy(thing)
    with suppress(Exception):
        other = copy.copy(thing)
        vars(other).update({name: own_copy(part) for name, part in vars(thing).items()})
        return other
    return thing


class _Metered(_Guarded):
    """A foreign term whose calls are counted, and whose attributes a solver may still set."""

    def __init__(self, term: Any) -> None:
        vars(self).update(vars(_Guarded(term)))

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._term, name, value)


def _in_view(problem: Problem) -> Problem:
    f, g = (term if is_ours(term) else _Metered(term) for term in (problem.f, problem.g))
    return Problem(f, g)  # type: ignore[arg-type]


def _own_iterates(
    course: Course, problem: Problem, solver: Callable[..., Any], step: Callable[..., Any]
) -> Iterator[Iterate]:
    """Yield x_0 and then what the caller's generator yields, judged on the course's own problem."""

    def image(x: Any) -> Array:
        return adopted(x, course.x0.shape, course.x0.dtype, solver)

    def objective(x: Any, afresh: bool) -> float:
        x = image(x)
        return course.problem.objective(x) if np.isfinite(x).all() else np.nan

    yield Iterate(course.x0.copy, partial(objective, course.x0), converged=False)
    iterates = solver(problem, course.x0.copy())
    if not isinstance(iterates, Iterator):
        kind = type(iterates).__name__
        raise ValueError(f"a solver must yield its iterates, not return a {kind}")
    with suppress(StopIteration):
        while True:
            x = step(iterates)
            yield Iterate(partial(image, x), partial(objective, x), converged=False)
