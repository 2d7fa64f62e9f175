"""The solvers. The paper's method is in algorithm1.py."""
