"""The REST API, the metrics and the live page."""
