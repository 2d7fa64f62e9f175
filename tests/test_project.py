import ast
import graphlib
import os
import re
import runpy
import shutil
import subprocess
import sys
import tomllib
import venv
import zipfile
from importlib.metadata import distributions, version
from importlib.util import resolve_name
from site import getsitepackages

import numpy as np
import pytest
import yaml
from oracles import ROOT
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import mmfista_utils as mm
from mmfista_utils import cli, experiments, notebook

LAYERS = (
    "backend operators terms solvers splitting files experiments notebook restoration cli"
).split()


def imported_by(path):
    """Return the package's own modules that a file imports, in whatever way, as lists of names."""
    package = ".".join(path.relative_to(ROOT).parent.parts)
    names = []
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{module}.{alias.name}" for alias in node.names]
    return [name.split(".")[1:] for name in names if name.partition(".")[0] == "mmfista_utils"]


def test_imports_run_down_the_layers():
    package = ROOT / "mmfista_utils"
    assert {path.stem for path in package.glob("[!_]*")} == {*LAYERS, "py"}
    for path in [package / "cli.py", *package.glob("*/*.py")]:
        layer = path.relative_to(package).parts[0].removesuffix(".py")
        allowed = LAYERS[: LAYERS.index(layer) + 1]
        assert all(name and name[0] in allowed for name in imported_by(path)), path


METHOD = """
import sys, numpy as np, mmfista_utils as mm
z = mm.degrade(np.eye(32), psf := mm.gaussian_psf(5, 1.0))
mm.mmfista(mm.deblurring_problem(z, psf, 1e-3), mm.wiener_start(z), max_iter=3)
assert set(mm.__all__) <= set(dir(mm)) and not hasattr(mm, "solver")
print(*{name.split(".")[1] for name in sys.modules if name.startswith("mmfista_utils.")})
"""


def test_the_method_loads_its_own_tier_and_nothing_else():
    assert set(run(sys.executable, "-c", METHOD).split()) == set(LAYERS[:4])


def test_type_checkers_see_the_names_that_load_on_first_use():
    found = {name[-1]: name[:-1] for name in imported_by(ROOT / "mmfista_utils/__init__.py")}
    for name in mm.__all__:
        assert getattr(mm, name).__module__.split(".")[1:] == found[name]


def test_no_module_imports_itself_through_others():
    paths = (ROOT / "mmfista_utils").glob("*/[!_]*.py")
    graph = {(p.parent.name, p.stem): {tuple(name[:2]) for name in imported_by(p)} for p in paths}
    assert ("operators", "base") in graph["operators", "blur"]
    graphlib.TopologicalSorter(graph).prepare()  # raises on a cycle


def test_the_other_photographs_are_credited_and_light():
    paths = sorted((ROOT / "data/photographs").iterdir())
    credits = (ROOT / "data/README.md").read_text(encoding="utf-8")
    assert len(paths) >= 8 and sum(path.stat().st_size for path in paths) < 8e6
    for path in paths:
        assert re.search(rf"^\| {path.stem} \|.*CC", credits, re.M)
        assert mm.read_image(path).shape == (2048, 2048)
    assert np.array_equal(experiments.photograph(64, "sky"), experiments.photograph(64, paths[-1]))


@pytest.mark.parametrize(
    "file", ["algorithm1", "iteration", "coarse_model", "correction", "interface", "monitor"]
)
def test_the_method_knows_no_particular_operator_or_term(file):
    modules = {name[1] for name in imported_by(ROOT / f"mmfista_utils/solvers/{file}.py")}
    particular = {"blur", "wavelet", "mask", "least_squares", "wavelet_l1", "total_variation"}
    assert modules and not modules & particular


def test_citation_and_workflow():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == version("mmfista-utils") == mm.__version__
    assert citation["preferred-citation"]["title"] in (ROOT / "README.md").read_text("utf-8")
    workflow = yaml.safe_load((ROOT / ".github/workflows/test.yml").read_text("utf-8"))
    steps = [step for job in workflow["jobs"].values() for step in job["steps"]]
    assert [step["run"] for step in steps if "run" in step] == ["make test", "make figures"]
    assert "results/quick/*.ipynb" in steps[-1]["with"]["path"]


def test_api_page_is_complete():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    names = [*mm.__all__, *experiments.__all__, *notebook.__all__]
    assert [name for name in names if not re.search(rf"`{name}\b", page)] == []


def test_pins_pyproject_and_conda_agree():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    pins = dict(re.findall(r"^(\S+)==(\S+)$", (ROOT / "requirements.txt").read_text("utf-8"), re.M))
    extras = [text for extra in project["optional-dependencies"].values() for text in extra]
    for needed in map(Requirement, project["dependencies"] + extras):
        assert pins[canonicalize_name(needed.name)] in needed.specifier
        assert version(needed.name) == pins[canonicalize_name(needed.name)]
    python, _, pip = yaml.safe_load((ROOT / "environment.yml").read_text("utf-8"))["dependencies"]
    assert python.removeprefix("python=") == project["requires-python"].removeprefix(">=")
    listed = dict(line.split("==") for line in pip["pip"] if "==" in line)
    assert listed.items() <= pins.items() and {"-r requirements.txt", "-e ."} <= set(pip["pip"])
    assert {canonicalize_name(Requirement(text).name) for text in project["dependencies"]} <= set(
        listed
    )


def test_the_pins_resolve_on_every_python_that_we_admit(tmp_path, monkeypatch):
    conflicts = runpy.run_path(str(ROOT / "scripts/pin.py"))["conflicts"]
    pins = dict(re.findall(r"^(\S+)==(\S+)$", (ROOT / "requirements.txt").read_text("utf-8"), re.M))
    installed = {canonicalize_name(package.name): package.version for package in distributions()}
    assert conflicts(dict(pins.items() & installed.items())) == []

    (fussy := tmp_path / "fussy-1.dist-info").mkdir()
    needs = 'Requires-Python: >=3.11.5\nRequires-Dist: numpy>=99; python_version >= "3.13"'
    (fussy / "METADATA").write_text(f"Name: fussy\nVersion: 1\n{needs}\n")
    monkeypatch.syspath_prepend(tmp_path)
    first, second = conflicts({"fussy": "1", "numpy": pins["numpy"]})
    assert "refuses Python 3.11.0" in first and "on Python 3.13.0" in second


def test_the_oldest_pillow_that_we_admit_reads_avif():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    (pillow,) = (r for r in map(Requirement, project["dependencies"]) if r.name == "pillow")
    assert "11.2.1" not in pillow.specifier


@pytest.mark.slow
def test_site_builds_without_a_warning_or_a_broken_link_and_needs_no_network(site):
    pages = [page for page in site.rglob("*.html") if "_static" not in page.parts]
    assert len(pages) > len(list(ROOT.glob("notebooks/**/*.ipynb")))
    for page in pages:
        text = page.read_text(encoding="utf-8")
        assert not re.search(r'<(script|link|img)[^>]*(src|href)="(https?:)?//', text), page
        for link in re.findall(r'(?:href|src)="(?![a-z]+:)([^"#?]+)', text):
            assert (page.parent / link).is_file(), (page, link)
    lesson = (site / "notebooks/04_coarse_model.html").read_text(encoding="utf-8")
    assert "mathjax/tex-chtml.js" in lesson and "Show code cell source" in lesson
    assert "16_your_problem.html" in lesson  # the sidebar
    assert 'id="mmfista_utils.mmfista"' in (site / "docs/reference.html").read_text("utf-8")


def test_an_old_python_is_refused_and_its_environment_replaced(tmp_path, monkeypatch):
    script = runpy.run_path(str(ROOT / "scripts/make_venv.py"))
    monkeypatch.chdir(tmp_path)
    (tmp_path / ".venv/bin").mkdir(parents=True)
    (old := tmp_path / ".venv/bin/python").write_text("#!/bin/sh\necho 3 10 /usr")
    old.chmod(0o755)
    with monkeypatch.context() as patch, pytest.raises(SystemExit, match="3.11 or later"):
        patch.setattr(sys, "version_info", (3, 10, 0))
        script["main"]()
    monkeypatch.setitem(script["main"].__globals__, "add_pip", lambda: None)  # see the next test
    script["main"]()
    assert script["identity"](old) == script["identity"](sys.executable)
    (tmp_path / ".venv/kept").touch()
    script["main"]()
    assert (tmp_path / ".venv/kept").exists()


@pytest.mark.slow
def test_an_environment_without_pip_gets_one(tmp_path):
    venv.create(tmp_path / ".venv")  # as uv makes it
    (tmp_path / ".venv/kept").touch()
    run(sys.executable, ROOT / "scripts/make_venv.py", cwd=tmp_path)
    assert str(tmp_path) in run(tmp_path / ".venv/bin/python", "-m", "pip", "--version")
    assert (tmp_path / ".venv/kept").exists()


def test_reproduce_refuses_an_unknown_parameter(tmp_path, capsys):
    assert cli.main(["reproduce", "--out", str(tmp_path / "out"), "-p", "sise", "64"]) == 1
    assert "unknown parameter 'sise'" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_both_commands_work_outside_the_checkout(route, tmp_path):
    source, environment, work = tmp_path / "source", tmp_path / "env", tmp_path / "work"
    ignored = shutil.ignore_patterns(".*", "results", "site", "__pycache__")
    shutil.copytree(ROOT, source, ignore=ignored)
    if route == "wheel":
        run(sys.executable, "-m", "build", source, "--outdir", tmp_path)
        (package,) = tmp_path.glob("*.whl")
        assert not [name for name in zipfile.ZipFile(package).namelist() if name.endswith(".jpg")]
    else:
        author = ["-c", "user.name=test", "-c", "user.email=test@example.com"]
        for arguments in (["init"], ["add", "."], [*author, "commit", "-m", "test"]):
            run("git", *arguments, cwd=source)
        package = f"git+{source.as_uri()}"

    # A new environment that borrows only the dependencies: .pth files there are not followed.
    venv.create(environment)
    python, command = environment / "bin/python", environment / "bin/mmfista"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", package)
    (packages,) = environment.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(getsitepackages()[0])
    shutil.rmtree(source)
    work.mkdir()
    options = {"cwd": work, "env": {**os.environ, "PYTHONPATH": ""}}
    assert str(packages) in run(
        python, "-c", "import mmfista_utils as m; print(m.__file__)", **options
    )

    x = experiments.photograph(80)[:61]
    z = mm.degrade(x, mm.gaussian_psf(9, 2))
    mm.write_image(work / "in.png", z)
    run(command, *"restore in.png out.png --gaussian 9 2".split(), **options)
    assert mm.snr(x, mm.read_image(work / "out.png")) > mm.snr(x, z) + 1

    if route == "git":  # pip has built a wheel here too, so one reproduction is enough
        assert (packages / "mmfista_utils/_bundled/notebooks/10_table1.ipynb").exists()
        return

    settings = {
        "size": 64,
        "blur": "9,2",
        "noise": 0.02,
        "lam": 2e-3,
        "iterations": 20,
        "repeats": 1,
        "short_repeats": 0,
    }
    settings |= {"p": 1, "coarse": "fb"}
    flags = [text for name, value in settings.items() for text in ("-p", name, str(value))]
    # A "python3" kernel that is not ours comes first in Jupyter's search.
    (decoy := tmp_path / "jupyter/kernels/python3").mkdir(parents=True)
    (decoy / "kernel.json").write_text('{"argv": ["false"], "display_name": "", "language": ""}')
    options["env"]["JUPYTER_PATH"] = str(tmp_path / "jupyter")
    line = [command, "reproduce", "--out", "paper", *flags]
    done = subprocess.run(line, capture_output=True, text=True, **options)
    assert (done.returncode, done.stderr) == (0, "")
    assert (work / "paper/figure1.pdf").read_bytes().startswith(b"%PDF")
    assert len((work / "paper/table1.csv").read_text("utf-8").splitlines()) == 1 + 4 * 5
