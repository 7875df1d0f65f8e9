"""What can run inside the lab. `Lab.run` calls these functions with the testbed."""
