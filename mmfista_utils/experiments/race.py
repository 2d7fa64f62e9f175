"""Several methods timed in lock-step, so that a drift in the machine's speed cancels."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..kernels.banded import multiply_adds
from ..kernels.buffers import own_stock
from ..kernels.checks import integer, number
from ..kernels.progress import progress_bar
from ..kernels.stopwatch import Stopwatch
from ..solvers.algorithm1 import algorithm_1
from ..solvers.interface import DEFAULTS, coarse_levels
from ..solvers.iteration import Iteration
from ..solvers.monitor import DivergenceError
from ..solvers.settings import Settings
from .experiment import Experiment, Instance
from .measurements import MOST_ITERATIONS, ready_to_time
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
    """Time several settings of `mmfista` on one problem, taking turns an iteration at a time.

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
        (multiply-adds) at each iterate, "setup_time", and each correction's "tau_bar".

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
            if last.gap <= last.target or last.iterations == max_iter:
                last.retire()
                running.remove(last)
    return {"runs": [runner.history for runner in runners]}


def _wake_memory(size: int) -> None:
    """Write to that many bytes and release them.

    A virtual machine may give idle memory back to its host, and such a page then costs several
    times the usual to use. Chance would decide which entrant meets them. Each still pays for
    its own page faults.
    """
    np.ones(size, np.uint8)


class _Runner:
    """One entrant. It runs the loop of `mmfista`, and evaluates F off its clock."""

    def __init__(self, instance: Instance, minimum: Record, entrant: Record) -> None:
        options = dict(entrant)
        options.pop("label", None)
        self.target = number("percent", options.pop("percent")) / 100
        self._states = self._run(instance, Settings(**{**DEFAULTS, **options}))
        self._F_star = minimum["F_star"]
        self._first_gap = minimum["F0"] - minimum["F_star"]
        self._context = own_stock()  # else one entrant could pay for another's fresh pages
        self._spent = (0.0, 0.0, 0)
        self.history: Record = {"gap": [], "wall_time": [], "cpu_time": [], "work": []}
        self.gap = np.inf
        self.iterations = -1

    def _run(self, instance: Instance, settings: Settings) -> Iterator[Iteration]:
        stopwatch = Stopwatch()
        levels = coarse_levels(instance.problem, instance.x0.shape, settings)
        self.history["setup_time"], _ = stopwatch.read()
        yield from algorithm_1(instance.problem, instance.x0, levels, settings)

    def take_a_turn(self) -> None:
        wall, cpu, work = self._spent
        work_before = multiply_adds()
        stopwatch = Stopwatch()
        state = self._context.run(next, self._states)
        wall_taken, cpu_taken = stopwatch.read()
        self._spent = (wall + wall_taken, cpu + cpu_taken, work + multiply_adds() - work_before)

        self.iterations += 1
        gap = (self._context.run(state.objective) - self._F_star) / self._first_gap
        self.gap = float(f"{gap:.{_DIGITS}g}")
        if not np.isfinite(self.gap):
            raise DivergenceError(f"an entrant diverged by iteration {self.iterations}")
        # As in a Result, the set-up counts towards the first iteration.
        wall, cpu, work = self._spent if self.iterations else (0.0, 0.0, 0)
        self.history["gap"].append(self.gap)
        self.history["wall_time"].append(round(wall, 5))
        self.history["cpu_time"].append(round(cpu, 5))
        self.history["work"].append(work)
        self.history["tau_bar"] = state.tau_bars

    def retire(self) -> None:
        """Let go of the iteration's arrays."""
        self._states = iter(())
        self._context = own_stock()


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
