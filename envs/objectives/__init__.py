"""What lets the compiled searches and the rewards serve an objective that they can't look into."""
