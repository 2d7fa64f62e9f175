"""The paper's claims. Above each function stand the claim and its rule in words.

A function makes the comparisons that its rule names, and returns a `Finding`. Each comparison
ends as "agree", "disagree", "tie" or "unclear". A figure that was not measured is NaN, which makes
its comparisons unclear. `decide` counts them.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..solvers.interface import mmfista
from ..solvers.settings import STRATEGIES
from ..splitting.solve import solve
from ..terms.deblurring import deblurring_problem
from ..terms.moreau import MoreauEnvelope
from .comparison import Comparison, compare, extra_label, pictures_of, timed_runs
from .experiment import Experiment, name_of
from .measurements import THRESHOLDS
from .saved_runs import Run
from .table1 import Case, Table1, case_of, method_of, paper_table

ROUGH = (5, 2, 1)  # the thresholds at which the paper reports a gain


class Finding(NamedTuple):
    """The outcome of each comparison, and the evidence: a text with a field for each figure."""

    outcomes: list[str]
    template: str
    figures: Sequence[float]


class Key(NamedTuple):
    """A cell of Table 1."""

    case: Case  # the noise, the PSF's size and its sigma
    strategy: str
    p: int
    threshold: float


class Score(NamedTuple):
    """A change against FISTA in per cent: the median time, its range, and the work."""

    time: float
    low: float
    high: float
    work: float


Scores = dict[Key, Score]
WorkBySetting = dict[int, dict[str, Comparison]]  # by threshold, and then by label
Judge = Callable[[Any], Finding]
CLAIMS: list[tuple[str, str, str, str, Judge]] = []


def judges(section: str, text: str, rule: str, source: str) -> Callable[[Judge], Judge]:
    """Enter a function in `CLAIMS`. `source` names what it reads; see `verdicts`."""

    def enter(judge: Judge) -> Judge:
        CLAIMS.append((section, text, rule, source, judge))
        return judge

    return enter


# What the rules read, and the two kinds of comparison.


def our_scores(runs: list[Run]) -> Scores:
    """Return the cells of our Table 1."""
    scores: Scores = defaultdict(lambda: Score(np.nan, np.nan, np.nan, np.nan))
    for cell in Table1(runs).cells:
        figures = [cell.percent, cell.percent_low, cell.percent_high, cell.work_percent]
        time, low, high, work = np.array(figures, float).tolist()
        if cell.repeats < 2:  # one run has no range
            low = high = np.nan
        scores[Key(cell.case, cell.strategy, cell.p, cell.threshold)] = Score(time, low, high, work)
    return scores


def paper_scores() -> Scores:
    """Take the paper's figures as exact. The p that it does not print was the worse one."""
    scores: Scores = defaultdict(lambda: Score(np.inf, np.inf, np.inf, np.inf))
    for key in _printed(THRESHOLDS):
        value = float(paper_table()[key.case, key.threshold][f"{key.strategy}_percent"])
        scores[key] = Score(value, value, value, value)
    return scores


def work_by_setting(runs: list[Run]) -> WorkBySetting:
    """Return the work of each setting of notebook 11."""
    return {threshold: compare(runs, threshold, "work") for threshold in ROUGH}


def _printed(thresholds: Sequence[float]) -> list[Key]:
    """Return the cells that the paper prints at these thresholds, in a fixed order."""
    return [
        Key(case, strategy, int(row[f"{strategy}_p"]), threshold)
        for (case, threshold), row in sorted(paper_table().items())
        for strategy in STRATEGIES
        if threshold in thresholds
    ]


def _mean(scores: Iterable[Score]) -> Score:
    return Score._make(np.mean(list(scores), axis=0).tolist())


def _mean_work(settings: WorkBySetting, label: str) -> float:
    if label not in settings[1]:
        return np.nan
    return float(np.mean([settings[threshold][label].percent for threshold in ROUGH]))


def _at_most(limit: float, *values: float) -> str:
    """Compare values with a limit. It is unclear if they lie on both sides."""
    if all(value <= limit for value in values):
        return "agree"
    return "disagree" if all(value > limit for value in values) else "unclear"


def _cheaper(first: Score, second: Score) -> str:
    """Say whether the first is cheaper: work decides, unless the median time contradicts it."""
    by_work = first.work - second.work
    by_time = first.time - second.time
    if abs(by_work) <= 1:
        return "tie"
    if by_work < 0 and by_time < 0:
        return "agree"
    return "disagree" if by_work > 0 and by_time > 0 else "unclear"


# Claims about Table 1. They are applied to the paper's own table too.


@judges(
    "abstract, 5",
    "On large images MMFISTA reaches a rough answer much sooner than FISTA",
    "To a gap of 5 % and 2 %, an entry agrees if all its repeats are at least 10 % sooner.",
    "table",
)
def _much_sooner(scores: Scores) -> Finding:
    return _all_repeats_within(-10, [scores[key] for key in _printed((5, 2))])


@judges(
    "4",
    "At high accuracy it is about as fast as FISTA",
    "To a gap of 0.1 % and 0.01 %, an entry agrees if no repeat is more than 10 % slower.",
    "table",
)
def _no_slower(scores: Scores) -> Finding:
    return _all_repeats_within(10, [scores[key] for key in _printed((0.1, 0.01))])


def _all_repeats_within(limit: float, cells: list[Score]) -> Finding:
    times = [cell.time for cell in cells]
    outcomes = [_at_most(limit, cell.low, cell.high) for cell in cells]
    return Finding(outcomes, "{:+z.0f} to {:+z.0f} %", [np.min(times), np.max(times)])


@judges(
    "4",
    "p = 1 is best for a rough answer",
    "To a gap of 5 %, p = 1 is cheaper than p = 2.",
    "table",
)
def _one_cycle(scores: Scores) -> Finding:
    return _better_p(scores, _printed((5,)), p=1, other=2)


@judges(
    "4",
    "p = 2 is better for lower thresholds",
    "To a gap of 2 % and 1 %, p = 2 is cheaper than p = 1.",
    "table",
)
def _two_cycles(scores: Scores) -> Finding:
    return _better_p(scores, _printed((2, 1)), p=2, other=1)


def _better_p(scores: Scores, keys: list[Key], p: int, other: int) -> Finding:
    outcomes = [_cheaper(scores[key._replace(p=p)], scores[key._replace(p=other)]) for key in keys]
    counts = [outcomes.count("agree"), outcomes.count("disagree")]
    return Finding(outcomes, "better in {} entries, worse in {}", counts)


@judges(
    "4",
    "The gain grows with the blur",
    "To a gap of 5, 2 and 1 %, an entry of blur (b) is cheaper than the same entry of (a).",
    "table",
)
def _wider_blur(scores: Scores) -> Finding:
    a, b = ([scores[key] for key in _printed(ROUGH) if key.case[1] == size] for size in (40, 88))
    template = "mean {:+z.0f} % for (a), {:+z.0f} % for (b)"
    return Finding(list(map(_cheaper, b, a)), template, [_mean(a).time, _mean(b).time])


@judges(
    "4",
    "Φ_FISTA's lead over the other schemes grows as the noise falls",
    "Its mean lead to a gap of 5, 2 and 1 % is larger at noise 0.01 than at 0.04.",
    "table",
)
def _less_noise(scores: Scores) -> Finding:
    def against_the_others(noise: float) -> Score:
        keys = [key for key in _printed(ROUGH) if key.case[0] == noise]
        inertial = _mean(scores[key] for key in keys if key.strategy == "fista")
        others = _mean(scores[key] for key in keys if key.strategy != "fista")
        return Score._make(np.subtract(inertial, others).tolist())

    low, high = against_the_others(0.01), against_the_others(0.04)
    template = "it leads in time by {:z.0f} points at low noise and {:z.0f} at high"
    return Finding([_cheaper(low, high)], template, [-low.time, -high.time])


@judges(
    "implied by Fig. 1",
    "Two iterations, though dearer, get much further than FISTA's two",
    "In each case, less than half of FISTA's gap is left.",
    "iterates",
)
def _two_iterations(runs: list[Run]) -> Finding:
    gaps = {}
    for run in timed_runs(runs):
        if len(run.result["gap"]) > 2 and not extra_label(run):
            gaps[case_of(run), method_of(run)] = run.result["gap"][2]
    cases = sorted({case for case, _ in paper_table()})
    ours = np.array([gaps.get((case, ("fista", 2)), np.nan) for case in cases])
    fistas = np.array([gaps.get((case, ("", 0)), np.nan) for case in cases])
    outcomes = [_at_most(1 / 2, ratio) for ratio in ours / fistas]
    template = "at most {:.0%} is left, against at least {:.0%}"
    return Finding(outcomes, template, [ours.max(), fistas.min()])


# Two of those claims again, on other photographs, with Phi_FISTA and one race for each cell.


def _cell_of(race: Run, threshold: float) -> Score:
    """Return a race's change at the p that the paper prints: 1 to 5 %, and 2 beyond."""
    label = "p = 1" if threshold == 5 else "p = 2"
    time, work = (compare([race], threshold, m)[label].percent for m in ("cpu_time", "work"))
    return Score(time, time, time, work)


@judges(
    "abstract, 5",
    "It reaches a rough answer much sooner on other photographs too",
    "To a gap of 5 % and 2 %, a case agrees if most of its entries take at least 10 % less work "
    "and time.",
    "photographs",
)
def _much_sooner_elsewhere(races: list[Run]) -> Finding:
    """Judge each case alone, so that three good cases cannot hide a bad one."""
    wins: dict[Case, list[bool]] = defaultdict(list)
    for race in sorted(races, key=case_of):
        for entry in (_cell_of(race, threshold) for threshold in (5, 2)):
            wins[case_of(race)].append(_at_most(-10, entry.time, entry.work) == "agree")
    shares = [float(np.mean(case)) for case in wins.values()]
    cases = (f"{{:.0%}} at noise {noise:g} with blur size {size}" for noise, size, _ in wins)
    outcomes = ["agree" if share > 1 / 2 else "disagree" for share in shares]
    return Finding(outcomes, f"such entries are {', '.join(cases)}", shares)


@judges(
    "4",
    "The gain grows with the blur on other photographs too",
    "To a gap of 5, 2 and 1 %, an entry of blur (b) is cheaper than the same entry of (a).",
    "photographs",
)
def _wider_blur_elsewhere(races: list[Run]) -> Finding:
    def in_order(race: Run) -> tuple[str, Case]:
        return race.parameters["experiment"]["image"], case_of(race)

    races = sorted(races, key=in_order)
    a, b = ([_cell_of(r, t) for r in races if case_of(r)[1] == n for t in ROUGH] for n in (40, 88))
    means = [_mean(a).time, _mean(b).time] if a and len(a) == len(b) else [np.nan]
    return Finding(list(map(_cheaper, b, a)), "mean {:+z.0f} % for (a), {:+z.0f} % for (b)", means)


# Claims about the settings.


@judges(
    "4",
    "m = 5 is a good compromise, whatever the noise and the blur",
    "In each case, the loss of an m is how much more work it needs than the best m, on average to "
    "a gap of 5, 2 and 1 %. Of m = 2, 5, 10 and 20, the one with the smallest worst loss is 5.",
    "settings",
)
def _five_steps(settings: WorkBySetting) -> Finding:
    cases = ("", ", wider blur", ", more noise", ", wider blur, more noise")
    work = np.array([[_mean_work(settings, f"m = {m}{c}") for m in (2, 5, 10, 20)] for c in cases])
    two, five, ten, twenty = shortfalls = (work - work.min(axis=1, keepdims=True)).max(axis=0)
    template = "at worst, m = 2, 5, 10, 20 are {:.0f}, {:.0f}, {:.0f}, {:.0f} points behind"
    return Finding([_at_most(other, five) for other in (two, ten, twenty)], template, shortfalls)


_GAMMA_RULE = "Setting either to 0.01 or 100 moves the mean work by at most 10 points."


@judges("4", "γ_h and γ_H are not critical (with Φ_FISTA)", _GAMMA_RULE, "settings")
def _gammas_with_fista_steps(settings: WorkBySetting) -> Finding:
    return _gammas(settings, suffix="")


def _gammas(settings: WorkBySetting, suffix: str) -> Finding:
    usual = _mean_work(settings, f"gamma_H = 1.1{suffix}")
    changed = ["h = 0.01", "h = 100", "H = 0.01", "H = 100"]
    moves = [abs(_mean_work(settings, f"gamma_{setting}{suffix}") - usual) for setting in changed]
    worst = int(np.argmax(moves))
    template = "at most {:.0f} points" + (f", at γ_{changed[worst]}" if moves[worst] > 10 else "")
    return Finding([_at_most(10, move) for move in moves], template, [moves[worst]])


@judges(
    "4", "γ_h and γ_H are not critical (with Φ_S and our cap on its step)", _GAMMA_RULE, "settings"
)
def _gammas_with_gradient_steps(settings: WorkBySetting) -> Finding:
    return _gammas(settings, suffix=", smooth")


@judges(
    "2",
    "A line search may converge faster",
    "On the fine grid, the coarse ones and both, it takes fewer iterations to a gap of 1 %.",
    "settings",
)
def _line_search(settings: WorkBySetting) -> Finding:
    labels = [f"line_search = {grids}" for grids in ("none", "fine", "coarse", "both")]
    counts = [settings[1][label].iterations if label in settings[1] else None for label in labels]
    fixed, *searched = np.array(counts, float)
    outcomes = [_at_most(fixed - 1, count) for count in searched]
    figures = [np.min(searched), np.max(searched), fixed]
    return Finding(outcomes, "{:.0f} to {:.0f} iterations, against {:.0f}", figures)


# Mathematical claims, tried on problems small enough to follow to their end.


@cache
def _long_runs() -> tuple[list[int], list[float]]:
    """Return, for each scheme, where k^2 (F - F*) peaks and what share of the distance is left."""
    case = Experiment(size=32, blur=(5, 1.0), lam=3e-3).build()
    best = solve(case.problem, tol=1e-13)
    peaks, distances = [], []
    for scheme in STRATEGIES:
        run = mmfista(case.problem, case.x0, coarse=scheme, max_iter=1000, tol=0, safeguard=False)
        peaks.append(int(np.argmax(np.arange(1001) ** 2 * (run.objective - best.objective[-1]))))
        distances.append(float(np.linalg.norm(run.x - best.x) / np.linalg.norm(case.x0 - best.x)))
    return peaks, distances


@judges(
    "3, Theorem 1",
    "The rate is O(1/k²)",
    "Over 1000 iterations, k² (F − F*) peaks in the first half, for each scheme.",
    "nothing",
)
def _rate(_: None) -> Finding:
    peaks, _distances = _long_runs()
    template = "it peaks by k = {}; on stream at 32 x 32"
    return Finding([_at_most(500, peak) for peak in peaks], template, [max(peaks)])


@judges(
    "3, Theorem 1",
    "The iterates converge to a minimiser",
    "After 1000 iterations, under 0.001 of the distance is left, for each scheme.",
    "nothing",
)
def _convergence(_: None) -> Finding:
    _peaks, distances = _long_runs()
    template = "under 1e{:.0f} is left; on stream at 32 x 32"
    exponent = np.ceil(np.log10(max(distances)))
    return Finding([_at_most(0.001, left) for left in distances], template, [exponent])


@judges(
    "2",
    "Lowering F_H lowers its smoothed version",
    "It is stated exactly, so one counter-example refutes it.",
    "nothing",
)
def _smoothed_descent(_: None) -> Finding:
    """Move from 0.5 to 0 on (x - 1)^2 / 2 + |x|, with gamma = 1."""
    problem = deblurring_problem([[1.0]], [[1.0]], lam=1.0)
    envelope = MoreauEnvelope(problem.g, gamma=1.0)
    points = [np.full((1, 1), 0.5), np.zeros((1, 1))]
    exact = [problem.objective(x) for x in points]
    smooth = [problem.f.value(x) + envelope.value(x) for x in points]
    refuted = exact[1] <= exact[0] and smooth[1] > smooth[0]
    template = (
        "F_H falls from {:g} to {:g} while its smoothed version goes from {:g} to {:g}; "
        "on a picture of one pixel"
    )
    return Finding(["disagree" if refuted else "unclear"], template, [*exact, *smooth])


# From comparisons to verdicts.


class Verdict(NamedTuple):
    """One claim of the paper, the rule for it, and how the paper's table and our runs fare."""

    section: str
    claim: str
    rule: str
    paper: str
    evidence: str
    tally: str
    verdict: str


def verdicts(
    table_runs: Iterable[Run], sensitivity_runs: Iterable[Run], survey_runs: Iterable[Run] = ()
) -> list[Verdict]:
    """Judge each of the paper's claims. Notebook 12 shows the result and explains the rules.

    Parameters
    ----------
    table_runs, sensitivity_runs : iterable of Run
        The runs of notebooks 10 and 11. A claim that they do not cover gets "cannot tell".
    survey_runs : iterable of Run, optional
        The races of notebook 12b. With them, two claims are also judged on other photographs.

    Returns
    -------
    list
        Named tuples of text: `section`, `claim`, `rule`, the verdict on the `paper`'s own
        table, our `evidence` with the pictures on which it rests, the `tally` of comparisons,
        and the `verdict`.
    """
    table_runs, sensitivity_runs = list(table_runs), list(sensitivity_runs)
    races = [run for run in survey_runs if "p = 2" in map(extra_label, timed_runs([run]))]
    others = [run for run in races if not pictures_of([run]) & pictures_of(table_runs)]
    sources = {  # what each kind of rule reads, and the runs behind it
        "table": (our_scores(table_runs), table_runs),
        "iterates": (table_runs, table_runs),
        "settings": (work_by_setting(sensitivity_runs), sensitivity_runs),
        "photographs": (others, others),
        "nothing": (None, []),
    }
    rows = []
    for section, claim, rule, source, judge in CLAIMS:
        if source == "photographs" and not others:
            continue
        data, runs = sources[source]
        found = judge(data)
        paper = "–"
        if source == "table":
            own = judge(paper_scores())
            paper = f"{decide(own.outcomes)}: {_in_words(own, [])}"
        counts = Counter(found.outcomes)
        tally = ", ".join(f"{counts[outcome]} {outcome}" for outcome in sorted(counts))
        evidence = _in_words(found, runs)
        rows.append(Verdict(section, claim, rule, paper, evidence, tally, decide(found.outcomes)))
    return rows


def decide(outcomes: list[str]) -> str:
    """Turn the outcomes of a claim's comparisons into a verdict."""
    tally = Counter(outcomes)
    decided = tally["agree"] + tally["disagree"]
    if outcomes and tally["tie"] == len(outcomes):
        return "tie"
    if decided <= tally["unclear"]:
        return "cannot tell"
    if tally["agree"] > 3 / 4 * decided:
        return "holds"
    if tally["agree"] == tally["disagree"]:
        return "tie"
    return "holds in part" if tally["agree"] > tally["disagree"] else "does not hold"


def _in_words(found: Finding, runs: list[Run]) -> str:
    """Fill in the evidence, and name the pictures of the largest size among the runs."""
    if np.isnan(found.figures).any():
        return "not in these runs"
    text = found.template.format(*found.figures)
    pictures = pictures_of(timed_runs(runs))
    if not pictures:
        return text
    largest = max(shape for _, shape in pictures)
    names = sorted(name_of(pixels, shape) for pixels, shape in pictures if shape == largest)
    return f"{text}; on {', '.join(names)} at {largest[0]} x {largest[1]}"
