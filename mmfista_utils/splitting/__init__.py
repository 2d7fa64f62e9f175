"""`solve`: the minimiser by operator splitting (ADMM). It is ours, not the paper's. See admm.py."""
