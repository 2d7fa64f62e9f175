"""The documented flags keep working, and what a release saved keeps opening."""

import csv
import json
import shutil
from pathlib import Path

import pytest

from mmfista_utils import cli
from mmfista_utils.experiments import (
    Experiment,
    Run,
    Table1,
    compare,
    load_runs,
    measure_minimum,
    race_result,
    reached,
    sweep,
)
from mmfista_utils.experiments.saved_runs import publish_runs
from mmfista_utils.notebook import bundled

HERE = Path(__file__).parent


@pytest.mark.parametrize(
    "line",
    [
        "restore a b --gaussian 9 2 --lam auto --prior blend",
        "restore a b --gaussian 9 7 2 1 --lam 1e-3 --prior tv",
        "restore a b --disc 3 --prior wavelet --mask m",
        "restore a b --motion 9 30",
        "restore a b --psf k",
        "reproduce --out o -p size 64 -p blur b",
    ],
)
def test_flags_are_still_understood(line):
    assert cli._parser().parse_args(line.split()).command == line.split()[0]


def test_version_flag(capsys):
    with pytest.raises(SystemExit, match="0"):
        cli.main(["--version"])
    assert capsys.readouterr().out.count(".") == 2


@pytest.mark.parametrize("name", ["table1", "sensitivity"])
def test_the_published_runs_open_under_the_name_of_their_old_folder(name):
    path = bundled(f"data/paper_scale/{name}")
    assert load_runs(path) == load_runs(f"{path}.json")


@pytest.mark.parametrize("name", ["table1", "sensitivity", "one"])
def test_folders_of_format_1_open_whole_and_survive_publishing(name, format_1, tmp_path):
    folder = HERE / "format1" if name == "one" else format_1 / name
    stored = [json.loads(path.read_text("utf-8")) for path in sorted(folder.iterdir())]
    assert {record.pop("format") for record in stored} == {1}
    runs = load_runs(folder)
    assert [vars(run) for run in runs] == [{**record, "saved": True} for record in stored]
    publish_runs(tmp_path / "all.json", runs)
    assert sorted(map(repr, load_runs(tmp_path / "all.json"))) == sorted(map(repr, runs))


def test_runs_of_format_1_give_the_table_that_they_gave(format_1):
    before = list(csv.reader((format_1 / "table1.csv").read_text("utf-8").splitlines()))
    now = csv.reader(Table1(load_runs(format_1 / "table1")).csv().splitlines())
    assert [row[: len(before[0])] for row in now] == before


def test_single_runs_of_format_1_are_compared_with_their_fista(format_1):
    runs = load_runs(format_1 / "sensitivity")
    (ours,) = (run for run in runs if run.parameters.get("label") == "m = 2")
    shared = {name: ours.parameters[name] for name in ("experiment", "start")} | {"p": 0}
    (plain,) = (run for run in runs if all(run.parameters.get(k) == v for k, v in shared.items()))
    k, fista_k = (reached(run.result["gap"], 2) for run in (ours, plain))
    change = 100 * (ours.result["cpu_time"][k] / plain.result["cpu_time"][fista_k] - 1)
    assert compare(runs, 2)["m = 2"] == (k, fista_k, pytest.approx(change))


def old_race(*entrants, **more):
    """A race as release 1.2 saved it. Entrant n needs n + 1 seconds for its one step."""
    given = {"minimum": {"F0": 2.0, "F_star": 1.0}, "entrants": list(entrants), "percent": 5}
    history = {"gap": [1, 0.04], "work": [0, 6], "calls": [0, 6], "tau_bar": [], "setup_time": 0}
    times = ([0, n + 1] for n in range(len(entrants)))
    runs = [{**history, "cpu_time": time, "wall_time": time, **more} for time in times]
    return Run("measure_race", given, {"runs": runs}, {}, True)


def test_a_race_of_release_1_2_names_its_entrants_and_finds_its_fista():
    entrants = [{"p": 1}, {"label": "FISTA", "m": 2}, {"p": 0}, {"p": 0}]
    result = race_result([old_race(*entrants, work_unit="calls")])
    assert list(result.status) == ["FISTA", "p = 1", "FISTA (entrant 1)", "p = 0"]
    assert [row["time"] for row in result.rows()] == [3, 1, 2, 4] and result.work_unit == "calls"
    (alone,) = race_result([old_race({"p": 1})]).rows()
    assert (alone["iterations"], alone["time_percent"]) == (1, None)


def test_a_call_that_an_earlier_release_saved_is_not_pooled_with_its_rerun(tmp_path):
    shutil.copytree(HERE / "format1", tmp_path, dirs_exist_ok=True)
    (old,) = load_runs(tmp_path)
    calls = [{"experiment": Experiment(size=32, blur=(5, 1.0), lam=1e-3)}]
    (new,) = sweep(measure_minimum, calls, store=tmp_path, resume=True)
    assert not new.saved and [run.result for run in load_runs(tmp_path)] == [new.result]
    assert load_runs(tmp_path / ".earlier") == [old]
