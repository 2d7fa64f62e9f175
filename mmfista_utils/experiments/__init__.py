"""Races on any problem, and the paper's experiments: set-ups, sweeps and Table 1."""

from .collecting import load_runs
from .comparison import compare
from .experiment import Experiment, photograph
from .measurements import (
    THRESHOLDS,
    measure_lam,
    measure_minimum,
    measure_race,
    measure_run,
    reached,
    search_lam,
)
from .paper_claims import verdicts
from .racing import race
from .results import race_result
from .saved_runs import Run
from .survey import by_picture, survey_cases
from .sweeps import environment, open_executor, sweep
from .table1 import Table1

__all__ = [
    "THRESHOLDS", "Experiment", "Run", "Table1", "by_picture", "compare", "environment",
    "load_runs", "measure_lam", "measure_minimum", "measure_race", "measure_run", "open_executor",
    "photograph", "race", "race_result", "reached", "search_lam", "survey_cases", "sweep",
    "verdicts",
]  # fmt: skip
