"""Streams over time: traces, the rules of loss, forecasts, prices, and their environment."""
