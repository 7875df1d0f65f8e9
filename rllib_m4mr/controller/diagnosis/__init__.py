"""Reads the core to say who receives a group, and why a host does or does not."""
