"""Directed trees over arcs: how they are held, what they cost, and the search for the cheapest."""
