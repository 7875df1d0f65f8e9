"""One training run, from a recipe to an exported policy. It starts in `run.py`."""
