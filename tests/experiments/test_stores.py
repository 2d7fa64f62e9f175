"""A store is a record: nothing in it is lost or pooled, and a run is reused only on request."""

import functools
import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from oracles import ROOT

import mmfista_utils as mm
from mmfista_utils.experiments import (
    Experiment,
    by_picture,
    compare,
    load_runs,
    measure_minimum,
    measure_race,
    open_executor,
    photograph,
    race,
    race_result,
    sweep,
)

TINY = Experiment(size=32, blur=(5, 1.0), lam=1e-3)
CALLS = [{"n": n} for n in range(4)]


def values(runs):
    return [run.result["y"] for run in runs]


def test_a_rerun_is_computed_and_the_older_record_is_put_aside(tmp_path):
    for factor in 1, 10, 100:
        (run,) = sweep(lambda n, factor=factor: {"y": factor * n}, [{"n": 2}], store=tmp_path)
        assert not run.saved and values(load_runs(tmp_path)) == [2 * factor]
    assert sorted(values(load_runs(tmp_path / ".earlier"))) == [2, 20]


def test_a_number_spelt_otherwise_is_the_same_call_but_is_not_reused(tmp_path):
    runs = [sweep(dict, [{"y": y}], store=tmp_path, resume=True)[0] for y in (1, 1.0)]
    assert not runs[1].saved and len(load_runs(tmp_path)) == 1


def test_calls_that_look_alike_each_keep_their_record(tmp_path):
    calls = [{"f": lambda: 1}, {"f": lambda: 2}]
    for saved in False, True:
        runs = sweep(lambda f: {"y": f()}, calls, store=tmp_path, resume=True)
        assert values(runs) == [1, 2] and runs[1].saved == saved
    assert sorted(values(load_runs(tmp_path))) == [1, 2]


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_an_interrupted_sweep_resumes(error, tmp_path):
    done = []

    def task(n):
        done.append(n)
        if done == [0, 1, 2]:
            raise error
        return {"y": n}

    with pytest.raises(error):
        sweep(task, CALLS, store=tmp_path)
    runs = sweep(task, CALLS, store=tmp_path, resume=True)
    assert done == [0, 1, 2, 2, 3] and values(runs) == [0, 1, 2, 3]
    assert [run.saved for run in runs] == [True, True, False, False]


def test_on_an_executor_a_failure_loses_no_other_call(tmp_path):
    with ThreadPoolExecutor(2) as pool, pytest.raises(ZeroDivisionError):
        sweep(lambda n: {"y": 6 // n}, CALLS, pool, tmp_path)
    assert sorted(values(load_runs(tmp_path))) == [2, 3, 6]


@pytest.mark.parametrize("store", ["file", "file/runs", "blocked"])
def test_an_unusable_store_is_refused_before_any_work(store, tmp_path):
    (tmp_path / "blocked").mkdir()
    (tmp_path / "file").touch(), (tmp_path / "blocked/.earlier").touch()
    with pytest.raises((OSError, ValueError), match=store.partition("/")[0]):
        sweep(lambda: pytest.fail("it ran"), [{}], store=tmp_path / store)


def scaled(factor, z):
    return {"y": float(np.sum(factor * z))}


def test_arrays_count_by_their_contents_wherever_they_stand(tmp_path):
    def reused(z, factor=1):
        task = functools.partial(scaled, factor)
        (run,) = sweep(task, [{"z": z}], store=tmp_path, resume=True)
        assert run.result == task(z)
        return run.saved

    large = np.zeros((100, 100))
    arrays = [large, large + np.eye(100), large.astype("f4"), large.ravel(), np.ones(2)]
    assert not any(map(reused, arrays)) and all(reused(z.copy()) for z in arrays)
    assert not reused(large, np.ones(100)) and not reused(large, np.arange(100.0))
    assert max(path.stat().st_size for path in tmp_path.iterdir()) < 2000


@pytest.mark.parametrize("through", ["an experiment", "a path", "a list"])
def test_a_picture_counts_by_its_contents(through, tmp_path):
    mm.write_image(image := tmp_path / "mine.png", photograph(40))
    given = {
        "an experiment": replace(TINY, image=str(image)),
        "a path": image,
        "a list": [str(image)],
    }

    def reused():
        return sweep(lambda picture: {}, [{"picture": given[through]}], None, tmp_path, True)[
            0
        ].saved

    assert not reused() and reused()
    mm.write_image(image, photograph(40).T)
    assert not reused() and reused()


def test_objects_count_by_their_contents_and_are_not_reused_if_those_are_unknown(tmp_path):
    def reused(A):
        task = functools.partial(lambda A, n: {"y": float(A(np.eye(8))[0, 0])}, A=A)
        (run,) = sweep(task, CALLS[:1], store=tmp_path, resume=True)
        assert run.result == task(n=0) and "A" in run.parameters
        return run.saved

    class Local:
        def __call__(self, x):
            return x

    blurs = (mm.blur_operator(mm.gaussian_psf(3, sigma), (8, 8)) for sigma in (1, 3, 1))
    assert list(map(reused, blurs)) == [False, False, True]
    assert not reused(Local()) and not reused(Local()) and len(load_runs(tmp_path)) == 3


def test_an_argument_may_have_any_name():
    runs = sweep(lambda **_: raced("sky", 1), [{"entrant": "a", "noise": "poisson", "time": 3}])
    row = runs.rows()[0]
    assert (row["entrant"], row["argument_entrant"], row["argument_time"]) == ("FISTA", "a", 3)
    assert by_picture(runs, 5)["MM"] == {"unnamed": [compare(runs, 5, "work")["MM"].percent]}


def test_a_run_is_not_reused_for_another_task_machine_or_executor(tmp_path, monkeypatch):
    def reused(task=dict, executor=None):
        return sweep(task, CALLS[:1], executor, tmp_path, resume=True)[0].saved

    assert not reused() and reused() and not reused(lambda n: {})
    monkeypatch.setattr("platform.python_version", lambda: "0")
    assert not reused() and reused()
    with ThreadPoolExecutor(1) as pool:
        assert not reused(executor=pool)
    assert len(load_runs(tmp_path)) == 2


def test_another_process_resumes_unless_the_package_has_changed(tmp_path):
    shutil.copytree(ROOT / "mmfista_utils", tmp_path / "mmfista_utils")
    script = "from mmfista_utils.experiments import sweep\n"
    script += "print(sweep(dict, [{'n': 1}], store='runs', resume=True)[0].saved)"

    def reused():
        return subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path) == b"True\n"

    assert not reused() and reused()
    with (tmp_path / "mmfista_utils/solvers/algorithm1.py").open("a") as file:
        file.write("EDITED = True\n")
    assert not reused()


def test_damaged_runs_are_redone_and_future_formats_refused(tmp_path):
    sweep(dict, CALLS[:1], store=tmp_path)
    (path,) = tmp_path.iterdir()
    path.write_text("{")
    with pytest.raises(ValueError, match="not a saved run"):
        load_runs(tmp_path)
    with pytest.warns(UserWarning, match="running it again"):
        sweep(dict, CALLS[:1], store=tmp_path, resume=True)
    path.write_text(json.dumps({**json.loads(path.read_text("utf-8")), "format": 3}))
    with pytest.raises(ValueError, match="format 3"):
        load_runs(tmp_path)


def raced(picture, p):
    x, _, _, problem, x0 = replace(TINY, image=picture).build()
    entrants = {"MM": {"p": p, "levels": 3}, "idle": lambda problem, x: iter([x])}
    return race(problem, x0, entrants, [5, 1, "0.5 dB"], truth=x, repeats=2)


def test_a_saved_race_shows_the_same_table():
    result = raced("sky", 1)
    shown = race_result(sweep(lambda: result, [{}]))
    assert shown.rows() == result.rows() and shown.html() == result.html()
    assert np.array_equal(shown.histories["MM"]["time"], result.histories["MM"]["time"])


@pytest.mark.parametrize("kind", ["processes", "dask"])
def test_executors_give_the_serial_races(kind, tmp_path):
    calls = [{"picture": "stream", "p": p} for p in (1, 2)]
    serial = sweep(raced, calls, store=tmp_path)
    spawned = ProcessPoolExecutor(1, get_context("spawn"))
    with open_executor(kind, workers=1) if kind == "dask" else spawned as executor:
        runs = sweep(raced, calls, executor, tmp_path)
        workers = {executor.submit(os.getpid).result() for _ in range(5)}
    assert len(workers) == 1 and os.getpid() not in workers
    saved = sorted(load_runs(tmp_path), key=lambda run: run.parameters["p"])
    for before, fresh, again in zip(serial, runs, saved, strict=True):
        works = ([row["work"] for row in race_result([run]).rows()] for run in (before, fresh))
        assert next(works) == next(works) and repr(race_result([fresh])) == repr(
            race_result([again])
        )


def test_the_rows_of_a_race_have_the_arguments_and_the_options():
    runs = sweep(raced, [{"picture": name, "p": p} for name in ("stream", "sky") for p in (1, 3)])
    rows = pd.DataFrame(runs.rows()).query("threshold == 1")
    assert rows.p.tolist() == [1, 1, 1, 3, 3, 3] * 2  # the argument; FISTA's own p is entrant_p
    assert rows.query("entrant == 'FISTA'").entrant_p.eq(0).all()
    ours = rows.query("entrant == 'MM'")
    assert ours.levels.eq(3).all() and set(rows.status) == {"finished", "ended"}
    assert [len(found) for found in by_picture(runs, 1)["MM"].values()] == [2, 2]
    assert compare(runs[:1], 1, "wall_time")["MM"].percent == ours.time_percent.iloc[0]
    with pytest.raises(ValueError, match="differ in ..p"):
        race_result(runs[:2])


def test_a_results_folder_becomes_flat_rows(tmp_path):
    for noise in 0.01, 0.04:
        case, store = replace(TINY, noise=noise), tmp_path / f"noise {noise}/runs/figure1"
        (low,) = sweep(measure_minimum, [{"experiment": case}], store=store)
        call = {"experiment": case, "minimum": low.result, "entrants": {"one": {"p": 1}}}
        sweep(measure_race, [{**call, "percent": 2}], store=store)
    (tmp_path / "settings.json").write_text("[1, 2]")
    with pytest.warns(UserWarning, match="settings.json is not a saved run"):
        rows = load_runs(tmp_path).rows()
    assert all(isinstance(v, int | float | str | None) for row in rows for v in row.values())
    assert [row["F_star"] > 0 for row in rows if row["task"] == "measure_minimum"] == [True] * 2
    races = [row for row in rows if row["task"] == "measure_race" and row["threshold"] == 2]
    found = [(row["noise"], row["entrant"], row["p"]) for row in races]
    assert found == [(0.01, "FISTA", 0), (0.01, "one", 1), (0.04, "FISTA", 0), (0.04, "one", 1)]


@pytest.mark.parametrize("name", ["table1", "sensitivity", "photographs", "rivals", "nested"])
def test_every_published_run_has_rows(name):
    runs = load_runs(ROOT / "data/paper_scale" / name)
    assert {row["run"] for row in runs.rows()} == set(range(len(runs)))
