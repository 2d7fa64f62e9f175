"""What a race returns: plain data that show themselves as rows, a table and a plot."""

import re
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backend.checks import choice, number
from ..files.storage import PathLike
from ..files.tables import TIMING, Table, csv_text, exported

Record = dict[str, Any]
Threshold = float | str  # a gap in %, or such as "0.5 dB"
THRESHOLDS = (5, 2, 1, 0.1, 0.01)  # per cent of F(x0) - F*
BASELINE = "FISTA"  # the entrant that all others are set against
COLOURS = ["#000000", "#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]  # Okabe-Ito
DASHES: list[Any] = ["-", "--", "-.", ":", (0, (5, 1)), (0, (3, 1, 1, 1)), (0, (1, 1))]
_TRUSTED = 10  # a threshold must be this many times the possible error of F*
BROKEN = ("failed", "diverged")
_UNITS = {
    "multiply-adds": "Work is in multiply-adds.",
    "calls": "Work is in calls of the operator, its adjoint and the prox; one on a coarse grid "
    "counts by its share of the pixels.",
}


class RaceResult(dict[str, Any]):
    """The outcome of `race`, as the dict that `sweep` saves; data/README.md has its keys.

    Attributes
    ----------
    F0, F_star, F_star_source : float, float, str
        F at the start, the minimum, and where that comes from. None in a race in decibels alone.
    work_unit : {"multiply-adds", "calls"}
        The first if every entrant's are known.
    status : dict
        For each label "finished", "ended", "ran out of time", "diverged" or "failed".
    troubles, notes : list of str
        What went wrong; and all that stands below the table.
    """

    def __init__(self, record: Record, **changes: Any) -> None:
        super().__init__(record, **changes)
        self.F0, self.F_star, self.F_star_source = map(self.get, ("F0", "F_star", "source"))
        runs, self._repeats = self["runs"], dict[str, list[Record]]()
        for run in runs:
            self._repeats.setdefault(run["entrant"], []).append(run)
        self._worst = {label: max(runs, key=_badness) for label, runs in self._repeats.items()}
        self.status = {label: run["status"] for label, run in self._worst.items()}
        in_calls = any(None in r.get("work", ()) for r in runs) and all("calls" in r for r in runs)
        self.work_unit = self.get("work_unit") or ("calls" if in_calls else "multiply-adds")
        self._work = "calls" if self.work_unit == "calls" else "work"
        self.has_cpu_time = not any("clock" in run for run in runs)
        self._time = self["clock"] if self.has_cpu_time else "wall_time"
        self._clock = "CPU time" if self._time == "cpu_time" else "wall time"
        lows = [(min(run.get("gap") or [0]), run["entrant"]) for run in runs]
        self._lowest = min((self.get("lowest_gap", 0), BASELINE), *lows)
        self._is_undercut = -self._lowest[0] > self.get("error", 0)  # perhaps only half way down
        self._doubt = -2 * self._lowest[0] if self._is_undercut else self.get("error", 0)

    @cached_property
    def histories(self) -> dict[str, dict[str, np.ndarray]]:
        """For each label, arrays from x0 on: "gap", "snr", "iterations", "work" and "time"."""
        found = {}
        for label, runs in self._repeats.items():
            run, times = max(runs, key=lambda r: len(r["wall_time"])), [r[self._time] for r in runs]
            steps = range(len(run["wall_time"]))
            history: Record = {name: run[name] for name in ("gap", "snr") if name in run}
            history |= {"iterations": steps, "work": run.get(self._work, [None] * len(steps))}
            history["time"] = [np.median([t[k] for t in times if k < len(t)]) for k in steps]
            found[label] = {name: np.array(values, float) for name, values in history.items()}
        return found

    def rows(self) -> list[Record]:
        """Return a flat dict for each entrant and threshold, ready for `pandas.DataFrame`.

        The keys are "entrant", "threshold", "iterations", "work", "time", "work_percent" and
        "time_percent" (the changes against FISTA), "snr", "work_unit", "clock" and "status". A
        figure is None if the threshold was not reached, or if the figure is unknown.
        """
        return [
            {"entrant": label, "threshold": threshold, **self._figures(label, threshold)}
            | {"work_unit": self.work_unit, "clock": self._clock, "status": status}
            for label, status in self.status.items()
            for threshold in self["thresholds"]
        ]

    def _figures(self, label: str, threshold: Threshold) -> Record:
        """Return medians over the races that went this far, each against its own FISTA."""
        fistas = {run["repeat"]: run for run in self._repeats.get(BASELINE, [])}

        def at_arrival(run: Record, fista: Record) -> dict[str, float]:
            k = _arrival(run, threshold, fista) if self._is_known(threshold) else None
            keys = {"work": self._work, "time": self._time, "snr": "snr"}
            found = {n: run[key][k] for n, key in keys.items() if k is not None and key in run}
            return {name: np.float64(found.get(name)) for name in keys} | {"k": np.float64(k)}

        runs, races = self._repeats[label], []
        aimed = [run for run in runs if isinstance(threshold, str) or run["percent"] <= threshold]
        for run in aimed or runs:
            fista = fistas.get(run["repeat"], {})
            ours, theirs = at_arrival(run, fista), at_arrival(fista, fista)
            with np.errstate(divide="ignore", invalid="ignore"):  # equation (12) of the paper
                ours |= {f"{n}_percent": 100 * (ours[n] / theirs[n] - 1) for n in ("work", "time")}
            races.append(ours)
        names = ("k", "work", "time", "work_percent", "time_percent", "snr")
        medians = np.median([[race[name] for name in names] for race in races], axis=0).tolist()
        k, *figures = (None if np.isnan(value) else value for value in medians)
        return {
            "iterations": k if k is None else round(k),
            **dict(zip(names[1:], figures, strict=True)),
        }

    def _is_known(self, threshold: Threshold) -> bool:
        if isinstance(threshold, str):  # FISTA's best SNR is unknown if it was stopped
            return self.status.get(BASELINE) not in (*BROKEN, "ran out of time")
        return threshold / 100 >= _TRUSTED * self._doubt

    @property
    def troubles(self) -> list[str]:
        found = [_ending(run) for run in self._worst.values() if run["status"] in BROKEN]
        withheld = ", ".join(
            _heading(t) for t in self["thresholds"] if not (isinstance(t, str) or self._is_known(t))
        )
        outcome = f", so there are no figures for a gap of {withheld}" if withheld else ""
        gap, label = self._lowest
        if self._is_undercut and _TRUSTED**2 * self._doubt > self["runs"][0]["percent"] / 100:
            F = self["F_star"] + gap * (self["F0"] - self["F_star"])
            found.append(f"{label} went below F* = {self.F_star:.9g} to {F:.9g}{outcome}.")
        elif withheld:
            known = f"only to {100 * self._doubt:.1g} %" if self._doubt < 1 else "too roughly"
            found.append(f"F* is known {known}{outcome}. Give F_star, or race to a smaller gap.")
        return found

    @property
    def notes(self) -> list[str]:
        notes, count = [], len(self._repeats[self["runs"][0]["entrant"]])
        if self.F_star is not None:
            meaning = "A threshold in % is the gap F - F*, as a share of that at the start."
            notes += [f"{meaning} F* = {self.F_star:.4g}, from {self.F_star_source}."]
        if any(isinstance(threshold, str) for threshold in self["thresholds"]):
            snr = self.histories[BASELINE]["snr"]
            best = f"{snr.max():.2f} dB at iteration {snr.argmax()}"
            best += ", and still rising" if snr.argmax() == len(snr) - 1 else ""
            notes += [f"A threshold in dB is the distance from FISTA's best SNR, which is {best}."]
        races = f"the median of {count} races" if count > 1 else "from one race"
        notes += [
            f"{_UNITS[self.work_unit]} Time is {self._clock}, {races} ({TIMING}).",
            *self.troubles,
        ]
        for label, run in self._worst.items():
            if run["status"] not in ("finished", *BROKEN):
                notes.append(_ending(run))
            if skipped := run["tau_bar"].count(0):
                share = f"{skipped} of {len(run['tau_bar'])}"
                notes.append(f"In {label}, the safeguard discarded {share} corrections.")
        return notes

    def _table(self) -> Table:
        def text(row: Record, name: str, style: str) -> str:
            if row["iterations"] is None:
                reason = row["status"] if row["status"] in BROKEN else "not reached"
                return reason if self._is_known(row["threshold"]) else "in doubt"
            if row[name] is None:
                return "unknown"
            change = None if row["entrant"] == BASELINE else row.get(f"{name}_percent")
            value = f"{row[name]:.0f}" if 1e3 <= row[name] < 1e5 else format(row[name], style)
            return value if change is None else f"{value} ({change:+z.0f} %)"

        blocks = [
            ("iterations", "iterations", "d", ""),
            ("work", f"work, in {self.work_unit}", ".3g", ""),
            ("time", f"{self._clock}, in s", ".3g", f" {TIMING}"),
            ("snr", "SNR, in dB", ".2f", ""),
        ]
        rows = self.rows()
        lines = [
            ["" if n else title, label + mark]
            + [text(row, name, style) for row in rows if row["entrant"] == label]
            for name, title, style, mark in blocks[: 3 + ("snr" in self["runs"][0])]
            for n, label in enumerate(self.status)
        ]
        return Table(["", "threshold", *map(_heading, self["thresholds"])], lines, self.notes)

    def __repr__(self) -> str:
        return repr(self._table())

    def html(self) -> str:
        """Return the table as HTML."""
        return self._table().html()

    def latex(self, path: PathLike | None = None) -> str:
        """Return the table as a LaTeX tabular, and write it to `path` if there is one."""
        return exported(self._table().latex(), path)

    _repr_html_, _repr_latex_ = html, latex

    def csv(self, path: PathLike | None = None) -> str:
        """Return `rows` as CSV, and write it to `path` if there is one."""
        return csv_text(self.rows(), path)

    def plot(self, x: str = "work", y: str | None = None, ax: Any = None) -> Any:
        """Draw each entrant's "gap" or "snr" against its "work", "time" or "iterations".

        A curve begins at a marker for x_1. It ends where F* is not known well enough, or where it
        is far worse than the start. Return the Axes, which without `ax` are in a new figure.
        """
        import matplotlib.pyplot as plt

        across = {"work": f"work ({self.work_unit})", "time": f"{self._clock} (s)"}
        across["iterations"] = "iteration k"
        up = {"gap": "gap (% of the first gap)", "snr": "SNR (dB)"}
        x, y = choice("x", x, across), choice("y", y or ("gap" if "F0" in self else "snr"), up)
        if y not in self["runs"][0]:
            raise ValueError(f"this race has no {y}: an SNR needs `truth`, and a gap a `percent`")
        ax, curves, names = ax or plt.subplots(figsize=(7, 4), layout="constrained")[1], [], []
        for n, (label, history) in enumerate(self.histories.items()):
            cost, values, start = history[x][1:], history[y][1:], history[y][:1]
            low, high, unit = (self._doubt, 10 * start, 100) if y == "gap" else (start - 10, 1e3, 1)
            values = np.where((low < values) & (values < high), unit * values, np.nan)
            style = {"color": COLOURS[n % 7], "ls": DASHES[n % 7], "marker": "os^DvP<X"[n % 8]}
            curves += ax.plot(cost, values, markevery=[0][: len(cost)], label=label, **style)
            remark = "work unknown" if np.isnan(cost).any() else ""
            remark = self.status[label] if self.status[label] in BROKEN else remark
            names.append(f"{label} ({remark})" if remark else label)
        if not np.isfinite(ax.dataLim.bounds).all():  # a logarithmic axis must have a range
            ax.set(xlim=(1, 10), ylim=(1, 100))
        ax.set(xscale="log", yscale="log" if y == "gap" else "linear")
        ax.set(xlabel=across[x], ylabel=up[y])
        for name in ax.legend(curves, names).get_texts():
            name.set_parse_math(False)
        return ax


def _badness(run: Record) -> int:
    return (run["status"] != "finished") + (run["status"] in BROKEN)


def _ending(run: Record) -> str:
    """Say how an entrant fell short. The iterate at which one broke down is not on record."""
    k = len(run["wall_time"]) - (run["status"] not in BROKEN)
    gap = [] if run["status"] in BROKEN else run.get("gap", [])
    rest = f", with a gap of {float(f'{100 * gap[-1]:.1g}'):g} %" if gap else ""
    rest += f": {run['error']}" if "error" in run else ""
    return f"{run['entrant']} {run['status']} at iteration {k}{rest}."


def _heading(threshold: Threshold) -> str:
    return threshold if isinstance(threshold, str) else f"{threshold:g} %"


def thresholds_to(percent: Any) -> list[Threshold]:
    """Return the thresholds of a table: the gaps, coarsest first, and then any in decibels."""
    given = np.array(percent, object).ravel().tolist()
    margins = [t for t in given if isinstance(t, str) and re.fullmatch(r"\d*\.?\d+ ?dB", t)]
    gaps = [number("percent", t, above=0) for t in given if t not in margins]
    if not given or max(gaps, default=0) >= 100:
        raise ValueError(f'percent must be below 100, or such as "0.5 dB", not {percent!r}')
    if gaps and np.ndim(percent) == 0:
        gaps += [threshold for threshold in THRESHOLDS if threshold > gaps[0]]
    return [*sorted(set(gaps), reverse=True), *dict.fromkeys(margins)]


def _arrival(run: Record, threshold: Threshold, fista: Record) -> int | None:
    """Return the first k at which the gap is that small, or the SNR that close to FISTA's best."""
    if not isinstance(threshold, str):
        return reached(run.get("gap", []), threshold)
    if run and "snr" not in run:
        raise ValueError(f"the threshold {threshold} needs a race that has recorded the SNR")
    goal = max(fista.get("snr") or [np.inf]) - float(threshold.removesuffix("dB"))
    return next((k for k, snr in enumerate(run.get("snr", [])) if snr >= goal), None)


def reached(gap: ArrayLike, percent: float) -> int | None:
    """Find when a run first passes a threshold.

    Parameters
    ----------
    gap, percent : array_like, float
        (F(x_k) - F*) / (F(x_0) - F*) for k = 0, 1, ..., and the threshold in %.

    Returns
    -------
    int or None
        The first k whose gap is at most `percent` %, if there is one.
    """
    below = np.flatnonzero(np.asarray(gap) <= percent / 100)
    return int(below[0]) if below.size else None
