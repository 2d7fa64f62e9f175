import pytest
from hypothesis import Phase, settings

from mmfista_utils.experiments import Experiment

settings.register_profile(  # no shrinking: with CVXPY in the loop it takes minutes
    "quick", derandomize=True, max_examples=30, deadline=None, phases=[Phase.generate]
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def tiny():
    return Experiment(size=16, blur=(4, 1.0), lam=2e-3).build()


@pytest.fixture(scope="session")
def small():
    return Experiment(size=128, blur=(21, 3.6), lam=3e-4).build()
