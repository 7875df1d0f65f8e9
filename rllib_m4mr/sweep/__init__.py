"""Grids of recipes on Ray Tune."""
