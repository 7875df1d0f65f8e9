"""Routers: snapshot and group in, tree out. Nothing here imports Ray or PyTorch."""

from rllib_m4mr.routing.policy import Policy, load_policy
from rllib_m4mr.routing.registry import METHODS, make_router
from rllib_m4mr.routing.router import Router

__all__ = ["METHODS", "Policy", "Router", "load_policy", "make_router"]
