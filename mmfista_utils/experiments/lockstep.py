"""Several methods timed in lock-step, so that a drift in the machine's speed cancels."""

import copy
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from contextvars import copy_context
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from ..backend.buffers import POOL
from ..backend.checks import Array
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
from .clocks import CpuClock
from .meter import Meter
from .minimum import Minimum
from .results import Record

_GROWING = 5  # iterations during which an entrant still asks the system for memory
_LARGE = 4 << 20  # bytes of an image from which on its memory comes straight from the system
_PATIENCE = 5  # iterations without a better SNR, after which its peak has passed
_BLOWN_UP = 1e6  # inertia can raise F for a while, but not by this many times |F|


class Course(NamedTuple):
    """What all entrants share. A race in decibels alone has no minimum, and never evaluates F."""

    problem: Problem
    x0: Array
    truth: Array | None
    minimum: Minimum | None
    max_iter: int
    max_time: float


class Entrant(NamedTuple):
    """A method, and how far it goes: to a gap of `percent`, and perhaps to the peak of its SNR."""

    settings: Settings
    solver: Callable[..., Any] | None
    counted: bool
    percent: float
    until_peak: bool


def lock_step(course: Course, entrants: Mapping[str, Entrant], seed: int) -> dict[str, Record]:
    """Return each entrant's history. The next turn goes to the one that is furthest behind."""
    runners = [_Runner(course, entrant) for entrant in entrants.values()]
    running = [runners[i] for i in np.random.default_rng(seed).permutation(len(runners))]
    clock = CpuClock()
    with progress_bar(None, desc="racing") as bar:
        while running:
            last = max(running, key=lambda runner: runner.behind)
            if len(last.history["wall_time"]) <= _GROWING and course.x0.nbytes >= _LARGE:
                _wake_memory(12 * course.x0.nbytes)  # about as much as one turn asks for
            if not last.take_a_turn():
                running.remove(last)
            bar.update()
    histories = [runner.history for runner in runners]
    if not clock.was_sound():
        histories = [{**h, "cpu_time": h["wall_time"], "clock": "wall"} for h in histories]
    return dict(zip(entrants, histories, strict=True))


def _wake_memory(size: int) -> None:
    """Write to that many bytes and release them.

    A virtual machine may give idle memory back to its host, and such a page then costs several
    times the usual to use. Chance would decide which entrant meets them.
    """
    np.ones(size, np.uint8)


class _Runner:
    """One entrant, with its own problem, clock and count of work. F and the SNR are off both."""

    def __init__(self, course: Course, entrant: Entrant) -> None:
        self._course, self._entrant = course, entrant
        self._meter = meter = Meter(course.x0.shape[: course.problem.ndim])
        self._log = Log(arrived=self._read)
        watched = (lambda function: function) if entrant.counted else meter.watched
        problem, x0 = in_view(own_copy(course.problem)), course.x0.copy()
        settings = copy.copy(entrant.settings)
        if callable(settings.coarse):
            settings.coarse = watched(settings.coarse)
        if entrant.solver in (None, nested_fista):
            method = nested_iterates if entrant.solver else mmfista_iterates
            self._iterates = method(problem, x0, settings, 0.0, self._log)
        else:
            self._iterates = _own_iterates(course, problem, entrant.solver, watched(next))
        self._context = copy_context()  # else one entrant could pay for another's fresh pages
        self._context.run(POOL.set, WeakValueDictionary())
        self._spent = np.zeros(2)  # wall and CPU seconds of all earlier turns
        self._signal = 0.0 if course.truth is None else dot(course.truth, course.truth)
        judged = ["gap"] * bool(course.minimum) + ["snr"] * (course.truth is not None)
        self.history: Record = {n: [] for n in (*judged, "wall_time", "cpu_time", "work", "calls")}
        self.behind = np.inf

    def take_a_turn(self) -> bool:
        """Find and judge one more iterate, and say whether the entrant goes on."""
        try:
            iterate = self._context.run(self._advance)
            status = self._context.run(self._judge, iterate) if iterate else "ended"
        except Exception as error:  # the others race on
            status, self.history["error"] = "failed", f"{type(error).__name__}: {error}"
        if status:
            log = {"setup_time": self._log.setup_time, "tau_bar": self._log.tau_bar}
            self.history |= {**log, "status": status}
            del self._iterates, self._context  # and with them the iteration's arrays
        return not status

    def _advance(self) -> Iterate | None:
        self._cost: Record = {}
        with self._meter.running():
            self._stopwatch = Stopwatch()
            iterate = next(self._iterates, None)
            taken = self._stopwatch.read()
            if not self._cost:
                self._read()
        self._spent += taken
        return iterate

    def _read(self) -> None:
        """Note the cost of the iterate that has just been found.

        Our solvers go on to the gradient for the next step before they yield. That is billed to the
        next iterate, as it is to a generator that yields first.
        """
        wall, cpu = (self._spent + self._stopwatch.read()).round(6).tolist()
        self._cost = {"wall_time": wall, "cpu_time": cpu, **self._meter.read()}

    def _judge(self, iterate: Iterate) -> str:
        """Record an iterate. Return the entrant's status if it is the last, and else ""."""
        problem, x0, truth, minimum, max_iter, max_time = self._course
        k = len(self.history["wall_time"])
        found: Record = self._cost if k else dict.fromkeys(self._cost, 0)  # x_1 pays for the set-up
        if truth is not None:
            with np.errstate(all="ignore"):
                ratio = np.divide(self._signal, squared_distance(iterate.image(), truth))
                found["snr"] = round(float(10 * np.log10(ratio)), 4)
            self.behind = -found["snr"]
            if not ratio > _BLOWN_UP**-2:
                return "diverged"
        if minimum:
            single = x0.dtype != float  # beside an offset, F in float32 is mostly rounding
            image, objective = iterate.image, iterate.objective
            F = _in_double(problem, image()) if single else objective(iterate.estimated)
            first_gap = minimum.F0 - minimum.F_star
            if np.isnan(F) or _BLOWN_UP * (abs(minimum.F0) + first_gap) < F < np.inf:
                return "diverged"  # an infinite F means only that a constraint is not yet met
            self.behind = found["gap"] = float(f"{(F - minimum.F_star) / first_gap:.7g}")
        for name, value in found.items():
            self.history[name].append(value)

        arrived = found.get("gap", 0) <= self._entrant.percent / 100
        if arrived and (k == max_iter or not self._entrant.until_peak or self._has_peaked()):
            return "finished"
        if k == max_iter:
            return "ended"
        return "ran out of time" if self._spent[0] > max_time else ""

    def _has_peaked(self) -> bool:
        """An SNR that falls by a decibel in a step is followed further: it may be diverging."""
        snr = self.history["snr"]
        return len(snr) - snr.index(max(snr)) > _PATIENCE and snr[-1] > snr[-2] - 1


def _in_double(problem: Problem, x: Array) -> float:
    return problem.objective(x.astype(float, copy=False)) if np.isfinite(x).all() else np.nan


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


def in_view(problem: Problem) -> Problem:
    """Return the problem with every term where the meter sees it."""
    f, g = (term if is_ours(term) else _Metered(term) for term in (problem.f, problem.g))
    return Problem(f, g, problem.ndim)  # type: ignore[arg-type]


def _own_iterates(course: Course, problem: Problem, solver: Any, step: Any) -> Iterator[Iterate]:
    """Yield x_0 and then what the caller's generator yields, judged on the course's own problem."""

    def judged(x: Any) -> Iterate:
        image = partial(adopted, x, course.x0.shape, course.x0.dtype, solver)
        return Iterate(image, lambda afresh: _in_double(course.problem, image()), converged=False)

    yield judged(course.x0)
    iterates = solver(problem, course.x0.copy())
    if not isinstance(iterates, Iterator):
        kind = type(iterates).__name__
        raise ValueError(f"a solver must yield its iterates, not return a {kind}")
    with suppress(StopIteration):
        while True:
            yield judged(step(iterates))
