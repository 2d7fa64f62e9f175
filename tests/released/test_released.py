"""Programs written against a release keep working, and what they saved keeps opening."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from surface import surface

import mmfista_utils as mm
from mmfista_utils import cli
from mmfista_utils.experiments import Table1, load_runs
from mmfista_utils.experiments.saved_runs import publish_runs
from mmfista_utils.notebook import bundled

HERE = Path(__file__).parent
RELEASES = sorted(HERE.glob("surface-*.json"))


@pytest.fixture(scope="module")
def today():
    return surface()


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_names_attributes_notebooks_and_their_parameters_are_still_there(release, today):
    assert set(json.loads(release.read_text("utf-8"))["names"]) <= set(today["names"])


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_arguments_keep_their_names_places_and_defaults(release, today):
    for name, before in json.loads(release.read_text("utf-8"))["calls"].items():
        now = today["calls"][name]
        if name == "mmfista_utils.fista":  # its **options are called by name in the next test
            before.pop("options", None)
        assert {key: now.get(key) for key in before} == before, name
        placed = [key for key in before if "POSITIONAL" in before[key]["kind"]]
        assert list(now)[: len(placed)] == placed, name
        added = [now[key] for key in now.keys() - before.keys()]
        assert all(new["default"] or new["kind"].startswith("VAR") for new in added), name


def test_fista_takes_every_option_of_mmfista_but_p(tiny):
    options = mm.mmfista.__kwdefaults__ | {"max_iter": 3, "line_search": "both"}
    del options["p"]
    expected = mm.mmfista(tiny.problem, tiny.x0, p=0, **options)
    assert np.array_equal(mm.fista(tiny.problem, tiny.x0, **options).x, expected.x)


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
