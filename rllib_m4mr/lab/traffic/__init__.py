"""Traffic in the lab: background load, numbered streams, and counts of what arrives."""
