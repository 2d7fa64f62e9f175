"""Banded products, threads, buffers and argument checks: no mathematics of the paper."""
