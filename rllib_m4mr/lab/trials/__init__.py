"""What the lab can play. Each function takes the testbed and returns a report."""
