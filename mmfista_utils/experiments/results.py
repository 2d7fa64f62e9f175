"""What a race returns: a table, a plot and flat rows."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..backend.checks import choice, number
from ..files.tables import TIMING, Table, csv_text
from .comparison import Threshold, arrival, differences, margin_of, relative
from .measurements import THRESHOLDS
from .minimum import Minimum
from .saved_runs import Record, Run

COLOURS = ["#000000", "#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]  # Okabe-Ito
DASHES: list[Any] = ["-", "--", "-.", ":", (0, (5, 1)), (0, (3, 1, 1, 1)), (0, (1, 1))]
_MARKERS = "os^DvP<X"
_TRUSTED = 10  # a threshold must be this many times the possible error of F*
_CLOCKS = {"wall_time": "wall time", "cpu_time": "CPU time"}
_UNITS = {
    "multiply-adds": "Work is in multiply-adds.",
    "calls": "Work is in calls of the operator, its adjoint and the prox; one on a coarse grid "
    "counts by its share of the pixels.",
}
_NOT_IN_A_NAME = ("percent", "counted", "until_peak")
_FIGURES = ("iterations", "work", "time", "work_percent", "time_percent", "snr")


class RaceResult:
    """The outcome of `race`. It shows itself as a table in Jupyter, a terminal and LaTeX.

    Attributes
    ----------
    F0, F_star : float
        F at the start, and the minimum against which the gaps are measured.
    F_star_source : str
        Whether that comes from `solve`, the caller or a long run.
    work_unit : {"multiply-adds", "calls"}
        See `race`.
    histories : dict
        For each label, arrays over the iterates from x0 on: "gap" as a share of the first gap,
        "iterations", "work" (NaN if unknown), "time" in seconds, and with a true image "snr" in dB.
    notes : list of str
        What stands below the table.
    """

    def __init__(
        self, labels: list[str], races: list[list[Record]], thresholds: list[Threshold],
        F0: float, minimum: Minimum, clock: str = "wall_time",
    ) -> None:  # fmt: skip
        self.F0, self.F_star, self.F_star_source = F0, minimum.value, minimum.source
        self._thresholds, self._clock = thresholds, clock
        self._finest = finest(thresholds)
        self._repeats = dict(zip(labels, zip(*races, strict=True), strict=True))  # FISTA is first
        self._doubtful = minimum.error / (F0 - minimum.value)  # as a gap
        first = races[0]
        known = all(None not in run.get("work", ()) and "work_unit" not in run for run in first)
        in_calls = not known and all("calls" in run for run in first)
        self.work_unit = "calls" if in_calls else "multiply-adds"
        self._work = "calls" if in_calls else "work"
        self._clock_name = "wall time" if first[0].get("clock") == "wall" else _CLOCKS[clock]
        self.histories = {label: self._history(runs) for label, runs in self._repeats.items()}
        self._doubts = self._doubts_about(minimum)
        self.notes = [*self._method(len(races)), *self._doubts, *self._remarks()]

    def _history(self, runs: Sequence[Record]) -> dict[str, np.ndarray]:
        longest = max(runs, key=lambda run: len(run["gap"]))
        steps = range(len(longest["gap"]))
        times = [[run[self._clock][k] for run in runs if k < len(run["gap"])] for k in steps]
        history = {
            "gap": longest["gap"],
            "iterations": steps,
            "work": longest.get(self._work, [None] * len(steps)),
            "time": [np.median(values) for values in times],
        }
        if "snr" in longest:
            history["snr"] = longest["snr"]
        return {name: np.array(values, float) for name, values in history.items()}

    def _is_known(self, threshold: Threshold) -> bool:
        return isinstance(threshold, str) or threshold / 100 >= _TRUSTED * self._doubtful

    def rows(self) -> list[Record]:
        """Return a flat dict for each entrant and threshold, ready for `pandas.DataFrame`.

        The keys are "entrant", "threshold", "iterations", "work", "time", "work_percent" and
        "time_percent" (the changes against FISTA), "snr", "work_unit" and "clock". A figure is None
        if the threshold was not reached, or if the figure is unknown.
        """
        units = {"work_unit": self.work_unit, "clock": self._clock_name}
        return [
            {"entrant": label, "threshold": threshold, **self._figures(label, threshold), **units}
            for label in self._repeats
            for threshold in self._thresholds
        ]

    def _figures(self, label: str, threshold: Threshold) -> Record:
        """Return medians over the races that went this far, each against its own FISTA."""

        def at(run: Record, fista: Record) -> list[Any]:
            k = arrival(run, threshold, fista)
            names = (self._work, self._clock, "snr")
            return [k, *(run[name][k] if k is not None and name in run else None for name in names)]

        def went_this_far(run: Record) -> bool:
            return isinstance(threshold, str) or run.get("percent", 0) <= threshold

        pairs = zip(self._repeats[label], next(iter(self._repeats.values())), strict=True)
        found_at = [
            [at(run, fista), at(fista, fista)] for run, fista in pairs if went_this_far(run)
        ]
        if not (found_at and self._is_known(threshold)):
            return dict.fromkeys(_FIGURES)
        ours, fistas = np.array(found_at, float).transpose(1, 2, 0)
        values = [*ours[:3], *relative(ours[1:3], fistas[1:3]), ours[3]]
        medians = (float(np.median(value)) for value in values)
        found = {n: None if np.isnan(v) else v for n, v in zip(_FIGURES, medians, strict=True)}
        count = found["iterations"]
        return {**found, "iterations": None if count is None else round(count)}

    def _method(self, repeats: int) -> list[str]:
        origin = f"F* = {self.F_star:.4g}, from {self.F_star_source}"
        races = f"the median of {repeats} races" if repeats > 1 else "from one race"
        notes = [
            f"A threshold in % is the gap F - F*, as a share of that at the start. {origin}.",
            f"{_UNITS[self.work_unit]} Time is {self._clock_name}, {races}.",
        ]
        if any(isinstance(threshold, str) for threshold in self._thresholds):
            snr = next(iter(self.histories.values()))["snr"]
            best = f"{snr.max():.2f} dB at iteration {snr.argmax()}"
            best += ", and still rising" if snr.argmax() == len(snr) - 1 else ""
            notes.insert(1, f"One in dB is the distance from FISTA's best SNR, which is {best}.")
        return notes

    def _doubts_about(self, minimum: Minimum) -> list[str]:
        withheld = ", ".join(_heading(t) for t in self._thresholds if not self._is_known(t))
        outcome = f", so there are no figures for a gap of {withheld}" if withheld else ""
        if minimum.undercut_by and _TRUSTED**2 * self._doubtful > self._finest / 100:
            reach = f"{self.F_star - minimum.error / 2:.9g}"
            return [f"{minimum.undercut_by} went below F* = {self.F_star:.9g} to {reach}{outcome}."]
        if withheld:
            known = f"only to {100 * self._doubtful:.1g} % of the first gap"
            state = known if self._doubtful < 1 else "too roughly"
            return [f"F* is known {state}{outcome}. Give F_star, or a larger max_iter."]
        return []

    def _remarks(self) -> list[str]:
        remarks = []
        for label, (run, *_) in self._repeats.items():
            k, last = len(run["gap"]) - 1, run["gap"][-1]
            if not np.isfinite(last):
                remarks.append(f"{label} diverged: F was not finite at iteration {k}.")
            elif last > max(run.get("percent", 0), self._finest) / 100:
                remarks.append(f"{label} ended at iteration {k}, with a gap of {100 * last:.1g} %.")
            if skipped := run["tau_bar"].count(0):
                share = f"{skipped} of {len(run['tau_bar'])}"
                remarks.append(f"In {label}, the safeguard discarded {share} corrections.")
        return remarks

    def _table(self) -> Table:
        rows = self.rows()
        baseline = rows[0]["entrant"]
        blocks = {
            "iterations": ("iterations", "d", ""),
            "work": (f"work, in {self.work_unit}", ".3g", ""),
            "time": (f"{self._clock_name}, in s", ".3g", f" {TIMING}"),
            "snr": ("SNR, in dB", ".2f", ""),
        }

        def text(row: Record, name: str, style: str) -> str:
            if row["iterations"] is None:
                return "not reached" if self._is_known(row["threshold"]) else "in doubt"
            if row[name] is None:
                return "unknown"
            change = None if row["entrant"] == baseline else row.get(f"{name}_percent")
            value = f"{row[name]:.0f}" if 1e3 <= row[name] < 1e5 else format(row[name], style)
            return value if change is None else f"{value} ({change:+z.0f} %)"

        lines = []
        for name, (title, style, mark) in blocks.items():
            for label, history in self.histories.items():
                if name in history:
                    cells = [text(row, name, style) for row in rows if row["entrant"] == label]
                    lines.append([title if label == baseline else "", label + mark, *cells])
        header = ["", "threshold", *map(_heading, self._thresholds)]
        return Table(header, lines, self.notes)

    def __repr__(self) -> str:
        return repr(self._table())

    def html(self) -> str:
        """Return the table as HTML."""
        return self._table().html()

    def latex(self) -> str:
        """Return the table as a LaTeX tabular, which needs no package."""
        return self._table().latex()

    _repr_html_, _repr_latex_ = html, latex

    def csv(self) -> str:
        """Return `rows` as CSV."""
        rows = self.rows()
        return csv_text(rows, list(rows[0]))

    def plot(self, x: str = "work", y: str = "gap", ax: Any = None) -> Any:
        """Draw a curve for each entrant, from a marker at its first iterate, and return the Axes.

        `x` is "work", "time" or "iterations", and `y` is "gap" or "snr". Without `ax`, it draws
        into a new figure. A curve ends where F* is not known well enough for its gap.
        """
        import matplotlib.pyplot as plt

        across = {
            "work": f"work ({self.work_unit})",
            "time": f"{self._clock_name} (s)",
            "iterations": "iteration k",
        }
        up = {"gap": "gap (% of the first gap)", "snr": "SNR (dB)"}
        choice("x", x, across), choice("y", y, up)
        if any(y not in history for history in self.histories.values()):
            raise ValueError("this race has no SNR: give it the true image, as `truth`")
        ax = ax or plt.subplots(figsize=(7, 4), layout="constrained")[1]
        curves, names = [], []
        for n, (label, history) in enumerate(self.histories.items()):
            cost, values = history[x][1:], history[y][1:]
            if y == "gap":
                values = np.where(values > self._doubtful, 100 * values, np.nan)
            style = {"color": COLOURS[n % 7], "linestyle": DASHES[n % 7], "marker": _MARKERS[n % 8]}
            curves += ax.plot(cost, values, markevery=[0][: len(cost)], label=label, **style)
            names.append(f"{label} (work unknown)" if np.isnan(cost).any() else label)
        scale = "log" if y == "gap" else "linear"
        ax.set(xscale="log", yscale=scale, xlabel=across[x], ylabel=up[y])
        for name in ax.legend(curves, names).get_texts():
            name.set_parse_math(False)
        return ax


def _heading(threshold: Threshold) -> str:
    return threshold if isinstance(threshold, str) else f"{threshold:g} %"


def thresholds_to(percent: Any) -> list[Threshold]:
    """Return the thresholds of a table: the gaps, coarsest first, and then any in decibels."""
    given = np.array(percent, object).ravel().tolist()
    margins = [threshold for threshold in given if margin_of(threshold) is not None]
    gaps = [number("percent", value, above=0) for value in given if value not in margins]
    if not gaps or max(gaps) >= 100:
        raise ValueError(f"percent must hold a gap between 0 and 100, not just {percent!r}")
    if np.ndim(percent) == 0:
        gaps += [threshold for threshold in THRESHOLDS if threshold > gaps[0]]
    return [*sorted(set(gaps), reverse=True), *margins]


def finest(thresholds: list[Threshold]) -> float:
    """Return the smallest gap among some thresholds."""
    return min(threshold for threshold in thresholds if not isinstance(threshold, str))


def race_result(
    runs: Iterable[Run], percent: float | Sequence[Threshold] | None = None, clock: str = "cpu_time"
) -> RaceResult:
    """Give the runs of `measure_race`, fresh or saved, the table and the plot of `race`.

    Parameters
    ----------
    runs : iterable of Run
        The repeats of one race. Runs of other tasks are ignored.
    percent : float or sequence, optional
        The thresholds, as in `race`; by default those down to where the race ended.
    clock : {"cpu_time", "wall_time"}
        Which time to show. The paper's is the CPU time.

    Returns
    -------
    RaceResult
        An entrant without a label is named by its options.

    Examples
    --------
    >>> case = Experiment(size=128, blur=(21, 3.6))
    >>> call = {"experiment": case, "minimum": measure_minimum(case), "percent": 5}
    >>> runs = sweep(measure_race, [{**call, "entrants": [{"p": 0}, {"p": 1}]}])
    >>> [(row["entrant"], row["iterations"]) for row in race_result(runs).rows()]
    [('FISTA', 10), ('p = 1', 2)]
    """
    runs = [run for run in runs if run.task == "measure_race"]
    if not runs:
        raise ValueError("there is no run of measure_race among these")
    unlike = differences({"start": "wiener", **run.parameters} for run in runs)
    if unlike := [name for name in unlike if name not in ("repeat", "percent", "max_iter")]:
        raise ValueError(f"these runs are not repeats of one race: they differ in {unlike}")
    given = runs[0].parameters
    entrants = given["entrants"]
    plain = [i for i, e in enumerate(entrants) if e.get("p") == 0 and not e.get("label")]
    if not plain:
        raise ValueError("the race needs an entrant with p = 0 and no label, as its FISTA")
    order = [plain[0], *(i for i in range(len(entrants)) if i != plain[0])]
    labels = ["FISTA"]
    for i in order[1:]:
        label = str(entrants[i].get("label") or _name(entrants[i]))
        labels.append(f"{label} (entrant {i})" if label in labels else label)

    def history(run: Run, i: int) -> Record:
        return {**run.result["runs"][i], "percent": (run.parameters | entrants[i])["percent"]}

    races = [[history(run, i) for i in order] for run in runs]
    if percent is None:
        end = min(history["percent"] for race in races for history in race)
        percent = end if 0 < end < 100 else THRESHOLDS
    thresholds = thresholds_to(percent)
    F0, F_star = given["minimum"]["F0"], given["minimum"]["F_star"]
    values = (F_star + min(history["gap"]) * (F0 - F_star) for history in races[0])
    lowest = dict(zip(labels, values, strict=True))
    minimum = Minimum(F_star, "solve" if "snr_z" in given["minimum"] else "the caller", 0.0)
    clock = choice("clock", clock, _CLOCKS)
    return RaceResult(labels, races, thresholds, F0, minimum.against(lowest), clock)


def _name(entrant: Record) -> str:
    options = {name: value for name, value in entrant.items() if name not in _NOT_IN_A_NAME}
    return ", ".join(f"{name} = {value}" for name, value in options.items()) or "MMFISTA"
