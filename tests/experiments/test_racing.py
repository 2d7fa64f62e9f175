"""`race` on problems other than the paper's."""

import csv
import itertools
import pickle
import threading
import time
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import oracles
import pytest
from oracles import Own, Poisson, Positive, dense, scene

import mmfista_utils as mm
from mmfista_utils.experiments import race

X = scene(32)
PSF = mm.gaussian_psf(9, 2.0)
Z = mm.degrade(X, PSF)
BLUR = mm.blur_operator(PSF, X.shape)
L1 = mm.WaveletL1(mm.Wavelet(X.shape), 1e-3)
MEAN = np.kron(np.eye(16), [0.5, 0.5])
SHRINK = mm.separable_operator(MEAN, MEAN) @ BLUR
DEBLURRING = mm.Problem(mm.LeastSquares(BLUR, Z), L1)
PROBLEMS = {
    "the paper's": DEBLURRING,
    "super-resolution": mm.Problem(mm.LeastSquares(SHRINK, SHRINK(X)), L1),
    "disc": mm.deblurring_problem(Z, mm.disc_psf(3), 1e-3),
    "matrix": mm.Problem(mm.LeastSquares(mm.as_operator(dense(BLUR, X.shape), X.shape), Z), L1),
    "constraint": mm.Problem(DEBLURRING.f, Positive(1e-3)),
    "Poisson": mm.Problem(Poisson(BLUR, 1 + Z, 1.0), Positive(1e-3)),
}
X0 = Z.clip(0)
quick = partial(race, percent=1, repeats=1)


def fista(problem, x):
    f, y, tau = problem.f, x, 0.99 / problem.f.lipschitz
    for k in itertools.count():
        x, previous = problem.g.prox(y - tau * f.gradient(y), tau), x
        y = x + max(k - 1, 0) / (k + 4) * (x - previous)
        yield x


def column(result, name, entrant):
    return [row[name] for row in result.rows() if row["entrant"] == entrant]


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.filterwarnings("error")
def test_any_problem_and_a_generator_is_billed_like_fista(name):
    problem = PROBLEMS[name]
    result = quick(problem, X0, {"nested": mm.nested_fista, "mine": fista}, truth=X)
    assert (result.F_star_source == "solve") == (name not in ("constraint", "Poisson"))
    long = mm.fista(problem, X0, max_iter=3000, tol=0).objective
    gaps = (long - long.min()) / (long[0] - long.min())
    assert abs(result.F_star - long.min()) < 1e-3 * (long[0] - long.min())
    for row in result.rows()[:3]:
        k = row["iterations"]
        assert gaps[k] - 1e-3 < row["threshold"] / 100 < gaps[k - 1] + 1e-3
        assert row["snr"] == pytest.approx(mm.snr(X, mm.fista(problem, X0, max_iter=k).x), abs=1e-3)
        assert row["work"] == 3 * k and row["work_unit"] == "calls"
    assert column(result, "work_percent", "mine") == [0] * 3


def test_the_minimum_is_cvxpys():
    A, x = mm.separable_operator(MEAN[:8, :16], MEAN[:8, :16]), X[:16, :16]
    problem = mm.Problem(mm.LeastSquares(A, A(x)), mm.WaveletL1(mm.Wavelet(x.shape), 1e-2))
    best = oracles.wavelet_minimum(dense(A, x.shape), A(x), 1e-2, dense(oracles.wavelet, x.shape))
    result = race(problem, 0 * x, {}, 0.01, repeats=1)
    assert abs(result.F_star - best) < 1e-5 * (result.F0 - best)


def test_a_promise_gives_multiply_adds():
    result = quick(DEBLURRING, X0, {"mine": {"solver": fista, "counted": True}, "MM": {"p": 1}})
    assert result.work_unit == "multiply-adds" and column(result, "work_percent", "mine") == [0] * 3


def test_a_coarse_step_through_the_fine_grid_costs_a_fine_call():
    class Blur(Own):
        def coarsen(self, transfer):
            A_H = BLUR.coarsen(transfer)
            coarse = Own(A_H, A_H.adjoint, A_H.shape_in)
            coarse.norm_squared = A_H.norm_squared
            return coarse

    def work(kind):
        A = kind(BLUR, BLUR.adjoint, X.shape)
        result = quick(
            mm.Problem(mm.LeastSquares(A, Z), L1), X0, {"MM": {"levels": 2, "m": range(20, 21)}}
        )
        return result.histories["MM"]["work"][1]

    # Each has 20 coarse gradients at two calls: on all pixels, or on a quarter. But the first
    # restricts the data, and so touches the fine grid in both.
    assert work(Own) - work(Blur) == 19 * 2 * (1 - 1 / 4)


def hidden_gradient(problem, x):
    while True:
        yield (x := problem.g.prox(x - oracles.blur(oracles.blur(x, PSF) - Z, PSF), 1))


@pytest.mark.parametrize("entrant", [hidden_gradient, {"coarse": lambda f, g, x, m: x}])
def test_what_cannot_be_seen_is_unknown(entrant):
    result = quick(DEBLURRING, X0, {"mine": entrant}, percent=5)
    (row,) = result.rows()[1:]
    assert row["iterations"] and row["work"] is row["work_percent"] is None
    assert "unknown" in repr(result)


@pytest.mark.parametrize("too_high", [0.003, 0.2])
def test_an_entrant_below_the_callers_minimum_is_reported(too_high):
    low = mm.solve(DEBLURRING).objective[-1]
    wrong = low + too_high * (DEBLURRING.objective(X0) - low)
    with pytest.warns(UserWarning, match="went below F"):
        result = quick(DEBLURRING, X0, {}, percent=0.1, F_star=wrong)
    assert result.F_star_source == "the caller" and "went below" in repr(result)
    assert column(result, "iterations", "FISTA")[-2:] == [None, None]


@pytest.mark.parametrize("ground, percent", [(1.0, 1e-9), (1e-4, 5)], ids=["too fine", "stalled"])
def test_a_threshold_finer_than_the_minimum_is_known_gets_no_figures(ground, percent):
    problem = mm.Problem(Poisson(BLUR, 1 + Z, ground), Positive(1e-3))
    with pytest.warns(UserWarning, match="F. is known"):
        result = quick(problem, X0, {}, percent=percent, max_iter=50)
    assert result.rows()[-1]["iterations"] is None and "in doubt" in repr(result)
    with plt.rc_context({"backend": "agg"}):
        result.plot().figure.canvas.draw()
        plt.close("all")


def test_no_entrant_changes_the_problem_even_if_it_cannot_be_copied():
    def meddling(problem, x):
        problem.g.lam = 1.0
        assert not problem.g.prox(X0, 2.0).any()
        yield from itertools.islice(fista(problem, x), 3)

    problem = mm.Problem(DEBLURRING.f, Positive(1e-3))
    problem.g.lock = threading.Lock()
    alone, together = (quick(problem, X0, e) for e in ({"mine": fista}, {"mine": meddling}))
    assert problem.g.lam == 1e-3 and "mine ended at iteration 3" in together.notes[-1]
    assert np.array_equal(alone.histories["FISTA"]["gap"], together.histories["FISTA"]["gap"])


@pytest.mark.filterwarnings("ignore:wild diverged")
def test_divergence_and_discarded_corrections_are_noted():
    entrants = {"wild": lambda problem, x: iter([x * np.nan]), "far": {"tau_bar": 1e9}}
    result = quick(DEBLURRING, X0, entrants)
    assert "wild diverged" in repr(result) and "discarded 2 of 2" in repr(result)
    assert column(result, "time", "wild") == [None] * 3


def test_the_snr_and_F_are_off_the_clock(monkeypatch):
    ticks, real = [], mm.Problem.objective
    monkeypatch.setattr(time, "perf_counter", lambda: len(ticks))
    monkeypatch.setattr(mm.Problem, "objective", lambda *a: ticks.append(1) or real(*a))
    monkeypatch.setattr(
        "mmfista_utils.experiments.lockstep.squared_distance", lambda *a: ticks.append(1) or 1
    )
    result = quick(DEBLURRING, X0, {"mine": fista}, truth=X)
    assert ticks and not any(history["time"].any() for history in result.histories.values())


def test_every_form_has_every_entrant():
    label = "_a <b> & $5"
    result = race(DEBLURRING, X0, {label: {"p": 1}, "b": partial(mm.mmfista, p=3)}, 2, truth=X)
    assert repr(result).count(label) == 4 and result.html().count("_a &lt;b&gt; &amp;") == 4
    assert result.latex().count(r"{\_}a {\ensuremath{<}}b{\ensuremath{>}} {\&} {\$}5") == 4
    rows = list(csv.DictReader(result.csv().splitlines()))
    assert [row["entrant"] for row in rows[::2]] == ["FISTA", label, "b"]
    with plt.rc_context({"backend": "agg"}):
        for x, y in itertools.product(["work", "time", "iterations"], ["gap", "snr"]):
            ax = result.plot(x=x, y=y)
            assert [text.get_text() for text in ax.get_legend().get_texts()][1] == label
            assert np.array_equal(ax.lines[1].get_xdata(), result.histories[label][x][1:])
            plt.close(ax.figure)


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ({"entrants": [fista]}, "must be a dict"),
        ({"entrants": {"a": 3}}, "dict of options or a generator"),
        ({"entrants": {"a": {"pp": 3}}}, "unknown option 'pp'"),
        ({"entrants": {"FISTA": fista}}, "belongs to the baseline"),
        ({"entrants": {"a": {"solver": fista, "p": 0}}}, "no options"),
        ({"entrants": {"a": {"m": 0}}}, "m must"),
        ({"percent": "0.5 db"}, "percent"),
        ({"entrants": {"a": partial(mm.nested_fista, m=3)}}, "no options such as 'm'"),
        ({"F_star": [1]}, "F_star"),
        ({"max_time": 0}, "max_time"),
        ({"percent": 0}, "percent"),
        ({"truth": X[1:]}, "truth has shape"),
        ({"F_star": 1e9}, "there is no gap"),
        ({"F_star": np.nan}, "F_star"),
        ({"problem": PROBLEMS["constraint"], "x0": -X}, "feasible"),
    ],
)
def test_clear_errors(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        race(**{"problem": DEBLURRING, "x0": X0, "entrants": {}, **arguments})


def test_a_threshold_in_decibels_is_measured_from_fistas_best_iterate():
    snrs = [mm.snr(X, X0)]
    mm.fista(DEBLURRING, X0, max_iter=200, callback=lambda k, x, F: snrs.append(mm.snr(X, x)))
    result = quick(DEBLURRING, X0, {"MM": {}}, percent=[50, "0.1 dB"], truth=X)
    assert len(result.histories["FISTA"]["snr"]) == np.argmax(snrs) + 1 + 5  # five past the peak
    assert column(result, "iterations", "FISTA")[1] == np.argmax(snrs >= np.max(snrs) - 0.1)
    assert column(result, "snr", "MM")[1] >= max(snrs) - 0.1 and "0.1 dB" in result.latex()
    with pytest.raises(ValueError, match="needs the true image"):
        quick(DEBLURRING, X0, {}, percent=[50, "0.1 dB"])


def fragile(problem, x):
    yield from itertools.islice(fista(problem, x), 12)
    raise FloatingPointError("my own bug")


@pytest.mark.parametrize(
    "entrant, note",
    [
        (fragile, "failed at iteration 13: FloatingPointError: my own bug"),
        (lambda problem, x: x, "failed at iteration 1: ValueError: a solver must yield"),
        (lambda problem, x: iter([x[1:]]), "has shape"),
        ({"levels": 20}, "failed at iteration 0: ValueError"),
        ({"coarse": lambda f, g, x, m: 1 / 0}, "failed at iteration 1: ZeroDivisionError"),
        ({"p": 0, "step": 3}, "diverged at iteration"),
    ],
)
def test_a_race_survives_an_entrant(entrant, note):
    with pytest.warns(UserWarning, match=note):
        result = race(DEBLURRING, X0, {"bad": entrant, "MM": {}}, 0.1, truth=X, repeats=2)
    alone = race(DEBLURRING, X0, {"MM": {}}, 0.1, repeats=1)
    assert column(result, "iterations", "MM") == column(alone, "iterations", "MM")
    assert note in repr(result) and result.status["bad"] in ("failed", "diverged")
    assert column(result, "iterations", "bad")[-1] is None
    assert (column(result, "iterations", "bad")[0] is None) == (entrant is not fragile)
    with plt.rc_context({"backend": "agg"}):
        gaps, snrs = (result.plot("iterations", y) for y in ("gap", "snr"))
        assert gaps.get_ylim()[1] < 2000 and snrs.get_ylim()[0] > mm.snr(X, X0) - 12
        assert gaps.get_legend().get_texts()[1].get_text() == f"bad ({result.status['bad']})"
        plt.close("all")


def test_a_failure_in_a_later_repeat_is_reported():
    races = iter([iter([X0]), None])
    with pytest.warns(UserWarning, match="mine failed"):
        race(DEBLURRING, X0, {"mine": lambda problem, x: next(races)}, 5, repeats=2)


def test_divergence_shows_in_decibels_too():
    with pytest.warns(UserWarning, match="FISTA diverged"):
        result = quick(DEBLURRING, X0, {"FISTA": {"step": 3}, "MM": {}}, percent="1 dB", truth=X)
    assert column(result, "iterations", "MM") == [None]  # FISTA's best is not known
    with plt.rc_context({"backend": "agg"}):
        assert "SNR" in result.plot().get_ylabel()
        plt.close("all")


def test_the_others_keep_their_own_figures_if_fista_diverges():
    with pytest.warns(UserWarning, match="FISTA diverged"):
        result = quick(DEBLURRING, X0, {"FISTA": {"step": 3}, "MM": {}})
    assert all(column(result, "work", "MM")) and not any(column(result, "work_percent", "MM"))


def test_max_time_ends_a_slow_entrant(monkeypatch):
    seconds = []
    monkeypatch.setattr(time, "perf_counter", lambda: len(seconds))

    def slow(problem, x):
        return (seconds.append(1) or x for x in fista(problem, x))

    result = quick(DEBLURRING, X0, {"slow": slow}, max_time=2.5)
    assert result.status == {"FISTA": "finished", "slow": "ran out of time"} and len(seconds) == 3
    assert "slow ran out of time at iteration 3" in repr(result)


class Denoiser:
    """A prior that has no value."""

    def prox(self, x, tau):
        return L1.prox(x, tau)


@pytest.mark.parametrize("percent", ["0.5 dB", ["0.5 dB"]])
def test_a_race_in_decibels_alone_needs_no_objective(percent):
    result = quick(
        mm.Problem(DEBLURRING.f, Denoiser()), X0, {"mine": fista}, percent=percent, truth=X
    )
    with_gaps = quick(DEBLURRING, X0, {}, percent=[50, "0.5 dB"], truth=X)
    assert column(result, "iterations", "mine") == column(with_gaps, "iterations", "FISTA")[1:]
    assert result.F_star is None and "F*" not in repr(result)


def test_a_result_is_plain_data(tmp_path):
    result = quick(DEBLURRING, X0, {"=ℓ₁": lambda problem, x: fista(problem, x), "-2": {}})
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    assert result.latex(tmp_path / "new/race.tex") == (tmp_path / "new/race.tex").read_text("ascii")
    assert f"\ufeff{result.csv(tmp_path / 'race.csv')}" == (tmp_path / "race.csv").read_text(
        "utf-8"
    )
    rows = list(csv.DictReader(result.csv().splitlines()))
    assert [row["entrant"] for row in rows[::3]] == ["FISTA", "'=ℓ₁", "'-2"]
    assert [float(row["time_percent"]) for row in rows] == [
        r["time_percent"] for r in result.rows()
    ]
