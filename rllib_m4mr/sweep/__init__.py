"""Sweeps of training settings on Ray Tune."""

from rllib_m4mr.sweep.run import SweepResult, run_sweep

__all__ = ["SweepResult", "run_sweep"]
