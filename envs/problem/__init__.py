"""The problem: topology, snapshot, group, tree and score."""
