import itertools
import re
import time
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mmfista_utils as mm
from mmfista_utils.backend import buffers
from mmfista_utils.backend.work import WORK
from mmfista_utils.experiments import (
    Experiment,
    Table1,
    compare,
    load_runs,
    lockstep,
    measure_minimum,
    measure_race,
    reached,
    sweep,
    verdicts,
)
from mmfista_utils.experiments.paper_claims import decide
from mmfista_utils.notebook import bundled

CASE = Experiment(size=128, blur=(21, 3.6), lam=3e-4)
ENTRANTS = {"FISTA": {"p": 0}, "one": {"p": 1, "coarse": "fb"}, "two": {"p": 2, "coarse": "fb"}}
ENTRANTS["twin"] = {"p": 0}


@pytest.fixture(scope="module")
def call():
    return {"experiment": CASE, "minimum": measure_minimum(CASE), "percent": 1}


def test_a_race_follows_mmfista_and_its_work_does_not_depend_on_the_order(call):
    first, second = (measure_race(**call, entrants=ENTRANTS, repeat=r)["runs"] for r in (0, 1))
    *_, problem, x0 = CASE.build()
    for options, ours, again in zip(ENTRANTS.values(), first, second, strict=True):
        F = mm.mmfista(problem, x0, max_iter=len(ours["gap"]) - 1, **options).objective
        F_star = call["minimum"]["F_star"]
        assert_allclose(ours["gap"], (F - F_star) / (F[0] - F_star), rtol=1e-6)
        assert ours["work"] == again["work"] and reached(ours["gap"], 1) == len(ours["gap"]) - 1
    assert first[0]["work"] == first[3]["work"]


def test_no_entrant_pays_for_the_memory_of_another(call, monkeypatch):
    fresh = []

    def empty(shape, dtype):
        fresh.append(shape)
        return np.empty(shape, dtype)

    monkeypatch.setattr(buffers, "_SMALLEST", 64 * 64 * 8)
    monkeypatch.setattr(buffers, "np", SimpleNamespace(**vars(np) | {"empty": empty}))
    monkeypatch.setattr(time, "process_time", lambda: len(fresh))  # a tick for each fresh array
    together = measure_race(**call, entrants=ENTRANTS)["runs"]
    for (label, options), run in zip(ENTRANTS.items(), together, strict=True):
        *_, alone = measure_race(**call, entrants={label: options})["runs"]
        assert run["cpu_time"] == alone["cpu_time"] and run["cpu_time"][-1] > 0


def test_memory_is_woken_alike_for_all_and_on_no_clock(call, monkeypatch):
    woken = []
    monkeypatch.setattr(lockstep, "_LARGE", 0)
    monkeypatch.setattr(lockstep, "_wake_memory", woken.append)
    monkeypatch.setattr(time, "process_time", lambda: len(woken))
    runs = measure_race(**call | {"percent": 0.01}, entrants=ENTRANTS, max_iter=8)["runs"]
    assert len(woken) == 6 * len(ENTRANTS) and len(set(woken)) == 1
    assert all(run["cpu_time"][-1] == 0 for run in runs)


@pytest.mark.parametrize(("spinning", "waited"), [(0, 0.02), (0.09, 0.12), (np.inf, 0.5)])
def test_a_timing_waits_for_threads_that_still_spin(call, monkeypatch, spinning, waited):
    naps = []
    monkeypatch.setattr(time, "sleep", naps.append)
    monkeypatch.setattr(time, "process_time", lambda: min(sum(naps), spinning))
    measure_race(**call, entrants={})
    assert sum(naps) == pytest.approx(waited)


def test_a_drift_in_speed_cancels(call, monkeypatch):
    ticks = itertools.count()
    sound = SimpleNamespace(was_sound=lambda: True)
    monkeypatch.setattr(lockstep, "CpuClock", lambda: sound)  # its wait would use up ticks
    monkeypatch.setattr(time, "process_time", lambda: next(ticks) ** 2)  # ever slower
    runs = sweep(measure_race, [{**call, "entrants": {"twin": {"p": 0}}}])
    turns = np.diff(runs[0].result["runs"][0]["cpu_time"])
    assert turns[-1] > 5 * turns[1]
    assert abs(compare(runs, 1)["twin"].percent) < 5


def test_work_is_the_count_of_multiply_adds():
    A = mm.blur_operator(np.ones((3, 5)), (100, 200))
    before = WORK.multiply_adds
    A(np.ones((100, 200)))
    # The mirror folds 1 tap of 3, and 2 + 1 of 5, onto others at each end.
    assert WORK.multiply_adds - before == (3 * 100 - 2) * 200 + (5 * 200 - 6) * 100


def test_table_of_races(call):
    runs = sweep(measure_race, [{**call, "entrants": ENTRANTS, "repeat": r} for r in range(2)])
    table, (plain, one, *_) = Table1(runs), runs[0].result["runs"]
    assert len(table.cells) == 3 * 5
    assert [c.work_percent for c in table.extras["twin"][:3]] == [0] * 3
    cell = table.printed[0]
    expected = one["work"][reached(one["gap"], 5)] / plain["work"][reached(plain["gap"], 5)]
    assert (cell.p, cell.repeats) == (1, 2)
    assert cell.work_percent == pytest.approx(100 * (expected - 1), abs=1e-3)


def test_the_papers_table_comes_out_as_it_is_printed():
    html = Table1(load_runs(bundled("data/paper_scale/table1.json"))).table("paper").html()
    rows = [re.findall(r"<td[^>]*>(.*?)</td>", row) for row in html.split("<tr>")[3:]]
    assert len(rows) == 8
    assert rows[0] == [f"<i>{s}</i>" for s in (16, 28, 42, 161, 401, 17, 30, 42, 148, 421)]
    assert rows[3][:3] == ["<b>-51</b> ●", "<b>-32</b> ○", "<b>-4</b> ○"]
    assert rows[6][5:8] == ["<b>-42</b> ●", "<b>-31</b> ○", "-16 ○"]


@pytest.mark.parametrize(
    "outcomes, verdict",
    [
        ("agree agree agree agree disagree", "holds"),
        ("agree tie tie", "holds"),
        ("agree agree agree disagree", "holds in part"),
        ("agree disagree disagree", "does not hold"),
        ("agree disagree", "tie"),
        ("tie tie", "tie"),
        ("agree unclear", "cannot tell"),
        ("", "cannot tell"),
    ],
)
def test_the_rule_of_the_verdicts(outcomes, verdict):
    assert decide(outcomes.split()) == verdict


def test_without_runs_nothing_measured_is_judged_but_the_papers_table_passes():
    rows = verdicts([], [])
    measured = [row for row in rows if row.evidence == "not in these runs" or row.paper != "–"]
    assert len(measured) == len(rows) - 3
    assert {row.verdict for row in measured} == {"cannot tell"}
    assert [row.paper.partition(":")[0] for row in rows[:6]] == ["holds"] * 6
