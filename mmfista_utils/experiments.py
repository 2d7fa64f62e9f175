"""The paper's experiments: set-ups, measurements, the sweep runner and Table 1."""

from ._compare import compare
from ._experiment import (
    THRESHOLDS,
    Experiment,
    measure_lam,
    measure_minimum,
    measure_run,
    photograph,
    reached,
    search_lam,
)
from ._sweep import Run, environment, load_runs, open_executor, sweep
from ._table1 import Table1

__all__ = [
    "THRESHOLDS", "Experiment", "Run", "Table1", "compare", "environment", "load_runs",
    "measure_lam", "measure_minimum", "measure_run", "open_executor", "photograph", "reached",
    "search_lam", "sweep",
]  # fmt: skip
