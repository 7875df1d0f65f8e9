"""Topologies, by name or from any of their formats."""
