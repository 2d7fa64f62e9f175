"""Several methods timed in lock-step, so that a drift in the machine's speed cancels."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import Context, copy_context
from dataclasses import replace
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from ..backend.buffers import POOL
from ..backend.checks import Array, integer, number
from ..backend.foreign import adopted
from ..backend.progress import progress_bar
from ..backend.stopwatch import Stopwatch
from ..solvers.interface import mmfista_iterates, nested_fista
from ..solvers.monitor import DivergenceError, Iterate, Log
from ..solvers.nested import nested_iterates
from ..solvers.settings import Settings
from ..terms.problem import Problem
from .experiment import Experiment, Instance
from .measurements import MOST_ITERATIONS, on_a_sound_clock, ready_to_time
from .meter import Meter
from .saved_runs import Record, Run

_DIGITS = 7  # of a saved gap: F* itself is known to no more
_GROWING = 5  # iterations during which an entrant still asks the system for memory
_WOKEN = 12  # images' worth of it, which is about as much as one turn asks for
_LARGE = 4 << 20  # bytes of an image from which on its memory comes straight from the system


def measure_race(
    experiment: Experiment,
    minimum: Record,
    entrants: Sequence[Record],
    percent: float,
    start: str = "wiener",
    repeat: int = 0,
    max_iter: int = MOST_ITERATIONS,
) -> Record:
    """Time several methods on one problem, taking turns an iteration at a time.

    The next turn always goes to the entrant that is furthest from the minimum. All of them
    therefore pass a threshold at about the same moment, and their times to it were spent under
    the same conditions. Each has its own clock, which runs only during its turns.

    Parameters
    ----------
    experiment : Experiment
        The problem.
    minimum : dict
        The result of `measure_minimum` for it.
    entrants : sequence of dict
        The options of `mmfista` that decide the iterates, and optionally a "label" and a
        "percent" of its own. The one with p = 0 and no label is the baseline of the others.
        Instead of options, a labelled entrant may have a "solver": a generator function
        `solver(problem, x0)` that yields x_1, x_2, ..., or `nested_fista` itself.

        The work of your own "solver" or "coarse" scheme is unknown, because the counter cannot see
        NumPy or SciPy. Add "counted": True to promise that it does only element-wise operations by
        itself, and leaves every product to the package's operators and terms.
    percent : float
        Each stops once F - F* is this percentage of its value at the Wiener start.
    start : {"wiener", "z", "zero"}
        The starting point.
    repeat : int
        Tells races apart, and seeds the order in which ties are broken.
    max_iter : int
        An entrant that has not arrived by then gives up.

    Returns
    -------
    dict
        Under "runs", for each entrant: the relative "gap", "wall_time", "cpu_time" and "work"
        (multiply-adds) at each iterate, "setup_time", and each correction's "tau_bar". Work
        that is unknown is None. See `measure_run` on a coarse CPU clock.

    Examples
    --------
    >>> case = Experiment(size=128, blur=(21, 3.6))
    >>> race = measure_race(case, measure_minimum(case), [{"p": 0}, {"p": 1}], percent=5)
    >>> [reached(run["gap"], 5) for run in race["runs"]]
    [10, 2]
    """
    max_iter = integer("max_iter", max_iter)
    instance = ready_to_time(experiment, start)
    runners = [_Runner(instance, minimum, {"percent": percent, **entrant}) for entrant in entrants]
    order = np.random.default_rng(integer("repeat", repeat)).permutation(len(runners))
    running = [runners[i] for i in order]
    with progress_bar(None, desc="racing") as bar:
        while running:
            last = max(running, key=lambda runner: runner.gap)
            if last.iterations < _GROWING and instance.x0.nbytes >= _LARGE:
                _wake_memory(_WOKEN * instance.x0.nbytes)
            last.take_a_turn()
            bar.update()
            if last.gap <= last.target or last.iterations == max_iter or last.has_ended:
                last.retire()
                running.remove(last)
    return {"runs": [on_a_sound_clock(runner.history) for runner in runners]}


def _wake_memory(size: int) -> None:
    """Write to that many bytes and release them.

    A virtual machine may give idle memory back to its host, and such a page then costs several
    times the usual to use. Chance would decide which entrant meets them. Each still pays for
    its own page faults.
    """
    np.ones(size, np.uint8)


def private_pool() -> Context:
    """Return a context whose spare arrays are neither lent to others nor taken from them."""
    context = copy_context()
    context.run(POOL.set, WeakValueDictionary())
    return context


class _Runner:
    """One entrant, with its own clock and its own count of work. F is evaluated off both."""

    def __init__(self, instance: Instance, minimum: Record, entrant: Record) -> None:
        options = dict(entrant)
        label = options.pop("label", None)
        self.target = number("percent", options.pop("percent")) / 100
        solver = options.pop("solver", None)
        own_code = solver not in (None, nested_fista) or callable(options.get("coarse"))
        self._countable = options.pop("counted", False) or not own_code
        if solver is not None and (options or not label):
            raise ValueError('an entrant with a "solver" needs a "label", and takes no options')
        self._log, self._meter = Log(), Meter(instance.x0.shape)
        if solver in (None, nested_fista):
            method = nested_iterates if solver else mmfista_iterates
            settings = Settings(**options)
            self._iterates = method(instance.problem, instance.x0, settings, 0.0, self._log)
        else:
            self._iterates = _own_iterates(instance.problem, instance.x0, solver)
        self._F_star = minimum["F_star"]
        self._first_gap = minimum["F0"] - minimum["F_star"]
        self._context = private_pool()  # else one entrant could pay for another's fresh pages
        self._spent = (0.0, 0.0, 0)
        self.history: Record = {"gap": [], "wall_time": [], "cpu_time": [], "work": []}
        self.gap = np.inf
        self.iterations = -1
        self.has_ended = False

    def take_a_turn(self) -> None:
        wall, cpu, work = self._spent
        stopwatch = Stopwatch()
        with self._meter.running():
            iterate = self._context.run(lambda: next(self._iterates, None))
        wall_taken, cpu_taken = stopwatch.read()
        if iterate is None:
            self.has_ended = True
            return
        self._spent = (wall + wall_taken, cpu + cpu_taken, self._meter.multiply_adds)
        if not self._meter.sees_every_multiply_add:
            self._countable = False

        self.iterations += 1
        gap = (self._context.run(iterate.objective, False) - self._F_star) / self._first_gap
        self.gap = float(f"{gap:.{_DIGITS}g}")
        if not np.isfinite(self.gap):
            raise DivergenceError(f"an entrant diverged by iteration {self.iterations}")
        # As in a Result, the set-up counts towards the first iteration.
        wall, cpu, work = self._spent if self.iterations else (0.0, 0.0, 0)
        known = not self.iterations or (self._countable and work > 0)
        self.history["gap"].append(self.gap)
        self.history["wall_time"].append(round(wall, 5))
        self.history["cpu_time"].append(round(cpu, 5))
        self.history["work"].append(work if known else None)

    def retire(self) -> None:
        """Complete the history, and let go of the iteration's arrays."""
        self.history |= {"setup_time": self._log.setup_time, "tau_bar": self._log.tau_bar}
        self._iterates = iter(())
        self._context = private_pool()


def _own_iterates(problem: Problem, x0: Array, solver: Callable[..., Any]) -> Iterator[Iterate]:
    """Yield x_0 and then what the caller's generator yields."""

    def objective(x: Array, afresh: bool) -> float:
        x = adopted(x, x0.shape, x0.dtype, solver)
        return problem.objective(x) if np.isfinite(x).all() else np.nan

    yield Iterate(x0.copy, partial(objective, x0), converged=False)
    iterates = solver(problem, x0.copy())
    if not isinstance(iterates, Iterator):
        raise ValueError(
            f"a solver must yield its iterates, not return a {type(iterates).__name__}"
        )
    for x in iterates:
        yield Iterate(partial(np.array, x), partial(objective, x), converged=False)


def timed_runs(runs: Iterable[Run]) -> list[Run]:
    """Return the runs of `measure_run`, and each entrant of a race as if it were one."""
    found = []
    for number_of_race, run in enumerate(runs):
        if run.task == "measure_run":
            found.append(run)
        elif run.task == "measure_race":
            shared = {name: value for name, value in run.parameters.items() if name != "entrants"}
            for entrant, result in zip(run.parameters["entrants"], run.result["runs"], strict=True):
                parameters = {**shared, **entrant, "race": number_of_race}
                found.append(replace(run, task="measure_run", parameters=parameters, result=result))
    return found


def extra_label(run: Run) -> str:
    """Return the label of an entrant of a race, or "" for any other run."""
    return run.parameters.get("label", "") if "race" in run.parameters else ""
