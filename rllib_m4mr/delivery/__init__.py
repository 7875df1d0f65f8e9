"""Playing streams over a trace, and the methods that route them. Needs neither Ray nor PyTorch."""

from rllib_m4mr.delivery.results import Delivery, Replay
from rllib_m4mr.delivery.review import StreamReview
from rllib_m4mr.delivery.run import replay
from rllib_m4mr.delivery.stream_router import StreamRouter

__all__ = ["Delivery", "Replay", "StreamReview", "StreamRouter", "replay"]
