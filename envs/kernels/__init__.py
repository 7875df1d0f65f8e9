"""Compiled growth, search and observation, over arrays."""
