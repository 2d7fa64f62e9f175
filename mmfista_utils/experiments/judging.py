"""The paper's claims, each with the rule that judges it. The rules come first, in words."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..solvers.interface import mmfista
from ..solvers.settings import STRATEGIES
from ..splitting.solve import solve
from ..terms.deblurring import deblurring_problem
from ..terms.moreau import MoreauEnvelope
from .cells import Case, case_of, method_of, paper_table
from .comparison import Comparison, compare
from .experiment import Experiment
from .measurements import THRESHOLDS
from .race import extra_label, timed_runs
from .saved_runs import Run
from .table1 import Table1

_SOONER = 10  # per cent: the least that counts as "much sooner"
_ALIKE = 10  # points: the most that counts as "no worse" or "not critical"
_TIE = 1  # point: two methods whose work differs by no more are the same
_HOLDS = 3 / 4  # more than this share of the decided comparisons must agree
_ROUGH = (5, 2, 1)  # the thresholds at which the paper reports a gain
_CLOSE = 1e-3  # of the first distance to the minimiser, for "converges"
_LONG = 1000  # iterations on a small problem, for the theorem

Key = tuple[Case, str, int, float]  # case, strategy, p, threshold


class Verdict(NamedTuple):
    """One claim of the paper, the rule for it, and how the paper's table and our runs fare."""

    section: str
    claim: str
    rule: str
    paper: str
    evidence: str
    tally: str
    verdict: str


class _Score(NamedTuple):
    """A change against FISTA in per cent: the median time, its range, and the work."""

    time: float
    low: float
    high: float
    work: float


class _Finding(NamedTuple):
    evidence: str
    outcomes: list[str]  # each "agree", "disagree", "tie" or "unclear"


def verdicts(table_runs: Iterable[Run], sensitivity_runs: Iterable[Run]) -> list[Verdict]:
    """Judge each of the paper's claims. Notebook 12 shows the result and explains the rules.

    Parameters
    ----------
    table_runs, sensitivity_runs : iterable of Run
        The runs of notebooks 10 and 11. A claim that they do not cover gets "cannot tell".

    Returns
    -------
    list
        Named tuples of text: `section`, `claim`, `rule`, the verdict on the `paper`'s own
        table, our `evidence`, the `tally` of comparisons, and the `verdict`.
    """
    table_runs = list(table_runs)
    sensitivity_runs = list(sensitivity_runs)
    ours = _our_scores(Table1(table_runs))
    theirs = _paper_scores()
    varied = {t: compare(sensitivity_runs, t, "work") for t in _ROUGH}
    rows = []

    def add(section: str, claim: str, rule: str, found: _Finding, paper: str = "–") -> None:
        row = Verdict(
            section=section,
            claim=claim,
            rule=rule,
            paper=paper,
            evidence=found.evidence if "nan" not in found.evidence else "not in these runs",
            tally=_tally(found.outcomes),
            verdict=decide(found.outcomes),
        )
        rows.append(row)

    for section, claim, rule, judge in _ABOUT_TABLE_1:
        own = judge(theirs)
        add(section, claim, rule, judge(ours), f"{decide(own.outcomes)}: {own.evidence}")
    add(
        "implied by Fig. 1",
        "Two iterations, though dearer, get much further than FISTA's two",
        "In each case, less than half of FISTA's gap is left.",
        _two_iterations(table_runs),
    )
    add(
        "4",
        "m = 5 is a good compromise, whatever the noise and the blur",
        "Take the mean work to 5, 2 and 1 %, and each m's largest shortfall from the best m over "
        "the four cases. That of m = 5 is smaller than that of 2, 10 and 20.",
        _five_steps(varied),
    )
    for name, suffix in (("Φ_FISTA", ""), ("Φ_S and our cap on its step", ", smooth")):
        add(
            "4",
            f"γ_h and γ_H are not critical (with {name})",
            f"Setting either to 0.01 or 100 moves the mean work by at most {_ALIKE} points.",
            _gammas(varied, suffix),
        )
    add(
        "2",
        "A line search may converge faster",
        "On the fine grid, the coarse ones and both, it takes fewer iterations to 1 %.",
        _line_search(varied[1]),
    )
    rate, iterates = _theorem()
    add(
        "3, Theorem 1",
        "The rate is O(1/k²)",
        f"Over {_LONG} iterations, k² (F − F*) peaks in the first half, for each scheme.",
        rate,
    )
    add(
        "3, Theorem 1",
        "The iterates converge to a minimiser",
        f"After {_LONG} iterations, under {_CLOSE:g} of the distance is left, for each scheme.",
        iterates,
    )
    add(
        "2",
        "Lowering F_H lowers its smoothed version",
        "It is stated exactly, so one counter-example refutes it.",
        _smoothed_descent(),
    )
    return rows


def decide(outcomes: list[str]) -> str:
    """Turn the outcomes of a claim's comparisons into a verdict."""
    tally = Counter(outcomes)
    decided = tally["agree"] + tally["disagree"]
    if outcomes and tally["tie"] == len(outcomes):
        return "tie"
    if decided <= tally["unclear"]:
        return "cannot tell"
    if tally["agree"] > _HOLDS * decided:
        return "holds"
    if tally["agree"] == tally["disagree"]:
        return "tie"
    return "holds in part" if tally["agree"] > tally["disagree"] else "does not hold"


def _tally(outcomes: list[str]) -> str:
    tally = Counter(outcomes)
    names = [name for name in ("agree", "disagree", "tie", "unclear") if tally[name]]
    return ", ".join(f"{tally[name]} {name}" for name in names)


def _our_scores(table: Table1) -> dict[Key, _Score]:
    scores: dict[Key, _Score] = defaultdict(lambda: _Score(np.nan, np.nan, np.nan, np.nan))
    for cell in table.cells:
        figures = np.array(
            [cell.percent, cell.percent_low, cell.percent_high, cell.work_percent], float
        )
        time, low, high, work = figures.tolist()
        if cell.repeats < 2:  # one run has no range
            low = high = np.nan
        scores[cell.case, cell.strategy, cell.p, cell.threshold] = _Score(time, low, high, work)
    return scores


def _paper_scores() -> dict[Key, _Score]:
    """Take the paper's figures as exact. The p that it does not print was the worse one."""
    scores: dict[Key, _Score] = defaultdict(lambda: _Score(np.inf, np.inf, np.inf, np.inf))
    for case, strategy, p, threshold in _printed(THRESHOLDS):
        value = float(paper_table()[case, threshold][f"{strategy}_percent"])
        scores[case, strategy, p, threshold] = _Score(value, value, value, value)
    return scores


def _printed(thresholds: Sequence[float]) -> list[Key]:
    """Return the cells that the paper prints at these thresholds, in a fixed order."""
    return [
        (case, strategy, int(row[f"{strategy}_p"]), threshold)
        for (case, threshold), row in sorted(paper_table().items())
        for strategy in STRATEGIES
        if threshold in thresholds
    ]


def _at_most(low: float, high: float, limit: float) -> str:
    """Compare a whole range with a limit. NaN leaves it unclear."""
    if high <= limit:
        return "agree"
    return "disagree" if low > limit else "unclear"


def _exactly(value: float, limit: float) -> str:
    return _at_most(value, value, limit)


def _cheaper(first: _Score, second: _Score) -> str:
    """Say whether the first is cheaper: work decides, unless the median time contradicts it."""
    by_work = first.work - second.work
    by_time = first.time - second.time
    if abs(by_work) <= _TIE:
        return "tie"
    if by_work < 0 and by_time < 0:
        return "agree"
    return "disagree" if by_work > 0 and by_time > 0 else "unclear"


def _mean(scores: Iterable[_Score]) -> _Score:
    return _Score._make(np.mean(list(scores), axis=0).tolist())


def _within(scores: dict[Key, _Score], thresholds: Sequence[float], limit: float) -> _Finding:
    chosen = [scores[key] for key in _printed(thresholds)]
    times = [score.time for score in chosen]
    evidence = f"{np.min(times):+z.0f} to {np.max(times):+z.0f} %"
    return _Finding(evidence, [_at_most(score.low, score.high, limit) for score in chosen])


def _better_p(scores: dict[Key, _Score], p: int, thresholds: Sequence[float]) -> _Finding:
    outcomes = [
        _cheaper(scores[case, strategy, p, threshold], scores[case, strategy, 3 - p, threshold])
        for case, strategy, _, threshold in _printed(thresholds)
    ]
    wins, losses = outcomes.count("agree"), outcomes.count("disagree")
    return _Finding(f"better in {wins} cells, worse in {losses}", outcomes)


def _wider_blur(scores: dict[Key, _Score]) -> _Finding:
    keys = _printed(_ROUGH)
    narrowest = min(case[1] for case, *_ in keys)
    narrow = [scores[key] for key in keys if key[0][1] == narrowest]
    wide = [scores[key] for key in keys if key[0][1] != narrowest]
    evidence = f"mean {_mean(narrow).time:+z.0f} % for (a), {_mean(wide).time:+z.0f} % for (b)"
    return _Finding(evidence, [_cheaper(b, a) for a, b in zip(narrow, wide, strict=True)])


def _less_noise(scores: dict[Key, _Score]) -> _Finding:
    keys = _printed(_ROUGH)
    margins = []
    for noise in sorted({case[0] for case, *_ in keys}):
        inertial = _mean(scores[k] for k in keys if k[0][0] == noise and k[1] == "fista")
        others = _mean(scores[k] for k in keys if k[0][0] == noise and k[1] != "fista")
        margins.append(_Score._make(np.subtract(inertial, others).tolist()))
    low, high = margins
    evidence = f"it leads by {-low.time:z.0f} points at low noise and {-high.time:z.0f} at high"
    if low.work != low.time:
        evidence += f"; in work by {-low.work:z.1f} and {-high.work:z.1f}"
    return _Finding(evidence, [_cheaper(low, high)])


_ABOUT_TABLE_1: list[tuple[str, str, str, Callable[[dict[Key, _Score]], _Finding]]] = [
    (
        "abstract, 5",
        "On large images MMFISTA reaches a rough answer much sooner than FISTA",
        f"To 5 % and 2 %, a cell agrees if all its repeats are at least {_SOONER} % sooner.",
        lambda scores: _within(scores, (5, 2), -_SOONER),
    ),
    (
        "4",
        "At high accuracy it is about as fast as FISTA",
        f"To 0.1 % and 0.01 %, a cell agrees if no repeat is more than {_ALIKE} % slower.",
        lambda scores: _within(scores, (0.1, 0.01), _ALIKE),
    ),
    (
        "4",
        "p = 1 is best for a rough answer",
        "To 5 %, p = 1 is cheaper than p = 2.",
        lambda scores: _better_p(scores, 1, (5,)),
    ),
    (
        "4",
        "p = 2 is better for lower thresholds",
        "To 2 % and 1 %, p = 2 is cheaper than p = 1.",
        lambda scores: _better_p(scores, 2, (2, 1)),
    ),
    (
        "4",
        "The gain grows with the blur",
        "To 5, 2 and 1 %, a cell of blur (b) is cheaper than the same cell of (a).",
        _wider_blur,
    ),
    (
        "4",
        "Φ_FISTA's lead over the other schemes grows as the noise falls",
        "Its mean lead to 5, 2 and 1 % is larger at noise 0.01 than at 0.04.",
        _less_noise,
    ),
]


def _two_iterations(runs: list[Run]) -> _Finding:
    gaps = {}
    for run in timed_runs(runs):
        if len(run.result["gap"]) > 2 and not extra_label(run):
            gaps[case_of(run), method_of(run)] = run.result["gap"][2]
    cases = sorted({case for case, _ in paper_table()})
    ours = np.array([gaps.get((case, ("fista", 2)), np.nan) for case in cases])
    fistas = np.array([gaps.get((case, ("", 0)), np.nan) for case in cases])
    evidence = f"at most {ours.max():.0%} is left, against at least {fistas.min():.0%}"
    return _Finding(evidence, [_exactly(ratio, 1 / 2) for ratio in ours / fistas])


def _mean_work(varied: dict[int, dict[str, Comparison]], label: str) -> float:
    if label not in varied[1]:
        return np.nan
    return float(np.mean([varied[threshold][label].percent for threshold in _ROUGH]))


def _five_steps(varied: dict[int, dict[str, Comparison]]) -> _Finding:
    counts = (2, 5, 10, 20)
    cases = ("", ", wider blur", ", more noise", ", wider blur, more noise")
    work = np.array([[_mean_work(varied, f"m = {m}{case}") for m in counts] for case in cases])
    behind = work - work.min(axis=1, keepdims=True)
    worst = dict(zip(counts, behind.max(axis=0), strict=True))
    points = ", ".join(f"{loss:.0f}" for loss in worst.values())
    evidence = f"at worst, m = {', '.join(map(str, counts))} are {points} points behind"
    return _Finding(evidence, [_exactly(worst[5], worst[m]) for m in counts if m != 5])


def _gammas(varied: dict[int, dict[str, Comparison]], suffix: str) -> _Finding:
    usual = _mean_work(varied, f"gamma_H = 1.1{suffix}")
    moves = {}
    for setting in ("h = 0.01", "h = 100", "H = 0.01", "H = 100"):
        moves[setting] = abs(_mean_work(varied, f"gamma_{setting}{suffix}") - usual)
    worst = max(moves, key=lambda setting: moves[setting])
    evidence = f"at most {moves[worst]:.0f} points"
    if moves[worst] > _ALIKE:
        evidence = f"{moves[worst]:.0f} points at γ_{worst}"
    return _Finding(evidence, [_exactly(move, _ALIKE) for move in moves.values()])


def _line_search(found: dict[str, Comparison]) -> _Finding:
    labels = [f"line_search = {grids}" for grids in ("none", "fine", "coarse", "both")]
    counts = [found[label].iterations if label in found else None for label in labels]
    fixed, *searched = np.array(counts, float)
    evidence = f"{np.min(searched):.0f} to {np.max(searched):.0f} iterations, against {fixed:.0f}"
    return _Finding(evidence, [_exactly(count, fixed - 1) for count in searched])


def _theorem() -> tuple[_Finding, _Finding]:
    """Run Algorithm 1 as printed, on a problem small enough to follow to its end."""
    case = Experiment(size=32, blur=(5, 1.0), lam=3e-3).build()
    best = solve(case.problem, tol=1e-13)
    peaks, distances = [], []
    for scheme in STRATEGIES:
        run = mmfista(case.problem, case.x0, coarse=scheme, max_iter=_LONG, tol=0, safeguard=False)
        scaled = np.arange(_LONG + 1) ** 2 * (run.objective - best.objective[-1])
        peaks.append(int(scaled.argmax()))
        distances.append(np.linalg.norm(run.x - best.x) / np.linalg.norm(case.x0 - best.x))
    rate = f"it peaks by k = {max(peaks)} (32 x 32)"
    left = f"under 1e{np.ceil(np.log10(max(distances))):.0f} is left (32 x 32)"
    return (
        _Finding(rate, [_exactly(peak, _LONG / 2) for peak in peaks]),
        _Finding(left, [_exactly(float(distance), _CLOSE) for distance in distances]),
    )


def _smoothed_descent() -> _Finding:
    """Move from 0.5 to 0 on (x - 1)^2 / 2 + |x|, with gamma = 1."""
    problem = deblurring_problem([[1.0]], [[1.0]], lam=1.0)
    envelope = MoreauEnvelope(problem.g, gamma=1.0)
    points = [np.full((1, 1), 0.5), np.zeros((1, 1))]
    exact = [problem.objective(x) for x in points]
    smooth = [problem.f.value(x) + envelope.value(x) for x in points]
    evidence = (
        f"F_H falls from {exact[0]:g} to {exact[1]:g} while the smoothed one goes from "
        f"{smooth[0]:g} to {smooth[1]:g}; it is true up to βγ"
    )
    refuted = exact[1] <= exact[0] and smooth[1] > smooth[0]
    return _Finding(evidence, ["disagree" if refuted else "unclear"])
