"""Hyperparameter sweeps on Ray Tune.

Start reading at `run.py`. It turns a grid file (`grid.py`) into a list of trials (`plan.py`),
creates the sweep's folder (`folder.py`, `record.py`), runs the trials (`tuning.py`) and writes the
results (`results/`).
"""

from rllib_m4mr.sweep.run import SweepResult, run_sweep

__all__ = ["SweepResult", "run_sweep"]
