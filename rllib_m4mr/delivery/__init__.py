"""Playing streams over a trace, and the methods that route them. Needs neither Ray nor PyTorch."""

from rllib_m4mr.delivery.results import Delivery, Replay
from rllib_m4mr.delivery.run import replay

__all__ = ["Delivery", "Replay", "replay"]
