"""Who sends to each group, and who has joined it."""
