"""Learned multicast routing for software-defined networks."""
