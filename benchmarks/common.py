"""What the benchmarks share. Run them on an otherwise idle machine."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

import mmfista_utils as mm
from mmfista_utils.experiments import environment, photograph
from mmfista_utils.files.storage import write_text
from mmfista_utils.files.tables import Table
from mmfista_utils.operators.wavelet import _levels

RESULTS = Path(__file__).resolve().parents[1] / "results/benchmarks"


def report(name: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print a Markdown table and save it with the hardware and versions."""
    text = Table(header, rows).markdown() + "\n"
    print(text, flush=True)
    write_text(RESULTS / f"{name}.md", f"{text}\n{environment()}\n")


def tiled(height: int, width: int) -> np.ndarray:
    """Return a central crop of the photograph, or mirror it out to a larger size."""
    x = photograph(max(height, width))[:height, :width]
    return np.pad(x, [(0, height - x.shape[0]), (0, width - x.shape[1])], "symmetric")


def clocked(function: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def cold(function: Callable[[], Any]) -> tuple[float, Any]:
    """Time a function as if no wavelet transform had been built yet."""
    _levels.cache_clear()
    return clocked(function)


def first_gap(problem: mm.Problem, x0: np.ndarray) -> tuple[float, float]:
    """Return F*, to a tenth of the last threshold or better, and F(x0) - F*."""
    best = mm.solve(problem, tol=1e-5)
    assert best.converged
    return best.objective[-1], problem.objective(x0) - best.objective[-1]


def _with_peak(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    result, status = function(*arguments), Path("/proc/self/status")
    if not status.exists():
        return result, float("nan")
    return result, int(status.read_text("utf-8").split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def fresh(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """Call a function in a new process; also return that process's peak memory in MB (Linux)."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()
