"""Each arc's past use, the forecast of its next, and what a stream would lose there."""
