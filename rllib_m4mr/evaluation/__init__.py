"""Compares routers, and reports the results as tables, plots and pages.

Start at `run.evaluate`. Nothing here imports Ray or PyTorch.
"""

from rllib_m4mr.evaluation.results import Evaluation
from rllib_m4mr.evaluation.run import evaluate

__all__ = ["Evaluation", "evaluate"]
