"""Describe what the installed package offers. Run it to record a release: see development.md."""

import inspect
import json
import tempfile
from pathlib import Path

import numpy as np
import papermill

import mmfista_utils as mm
from mmfista_utils import experiments, notebook


def arguments(function):
    """Return the kind and the default of each parameter, in order."""
    signature = inspect.signature(function)
    return {
        name: {"kind": p.kind.name, "default": None if p.default is p.empty else repr(p.default)}
        for name, p in signature.parameters.items()
    }


def instances():
    """Return one object of each kind that a program can get hold of."""
    experiment = experiments.Experiment(size=16, blur=(4, 1.0), lam=2e-3)
    case = experiment.build()
    problem, z = case.problem, case.z
    (level,) = mm.hierarchy(problem, z.shape, 2)
    given = {"experiment": experiment, "minimum": experiments.measure_minimum(experiment)}
    given |= {"percent": 5, "repeat": 0, "coarse": "fb", "levels": 2, "label": "x"}
    runs = experiments.sweep(experiments.measure_run, [{**given, "p": p} for p in (0, 1)])
    with tempfile.TemporaryDirectory() as folder:
        mm.write_image(Path(folder) / "z.png", z)
        picture = mm.read_picture(Path(folder) / "z.png")
    return {
        "Experiment": experiment,
        "Experiment.build": case,
        "Problem": problem,
        "LeastSquares": problem.f,
        "WaveletL1": problem.g,
        "Wavelet": problem.g.W,
        "blur_operator": problem.f.A,
        "Mask": mm.Mask(np.eye(2)),
        "TotalVariation": mm.TotalVariation(1),
        "MoreauEnvelope": mm.MoreauEnvelope(problem.g, 1),
        "hierarchy": level,
        "Transfer": level.transfer,
        "CoarseModel": mm.CoarseModel(level, z, z),
        "mmfista": mm.mmfista(problem, z, max_iter=1),
        "solve": mm.solve(problem),
        "restore": mm.restore(z, case.psf),
        "check_problem": mm.check_problem(problem, z),
        "read_picture": picture,
        "Run": runs[0],
        "compare": experiments.compare(runs[:1], 5)["x"],
        "Table1": experiments.Table1(runs),
        "Table1.cells": experiments.Table1(runs).cells[0],
    }


def surface():
    names, calls = [], {}
    for module in (mm, experiments, notebook):
        for name in module.__all__:
            item = getattr(module, name)
            names.append(f"{module.__name__}.{name}")
            if callable(item) and item is not mm.DivergenceError:
                calls[names[-1]] = arguments(item)
    for label, item in instances().items():
        for name in dir(item):
            if not name.startswith("_") and not hasattr(tuple, name):
                names.append(f"{label}: {name}")
                if inspect.ismethod(getattr(item, name)):
                    calls[names[-1]] = arguments(getattr(item, name))
    folder = notebook.bundled("notebooks")
    for path in sorted(folder.rglob("*.ipynb")):
        file = path.relative_to(folder).as_posix()
        names += [f"{file}: {name}" for name in papermill.inspect_notebook(path)]
    return {"names": names, "calls": calls}


if __name__ == "__main__":
    found = surface()
    calls = (f"  {json.dumps(name)}: {json.dumps(call)}" for name, call in found["calls"].items())
    print('{"names":', json.dumps(found["names"], indent=1) + ",")
    print('"calls": {\n' + ",\n".join(calls) + "\n}}")
