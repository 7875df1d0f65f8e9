"""Routers side by side: figures, tables, plots and pages. Nothing here imports Ray or PyTorch."""

from rllib_m4mr.evaluation.results import Evaluation
from rllib_m4mr.evaluation.run import evaluate

__all__ = ["Evaluation", "evaluate"]
