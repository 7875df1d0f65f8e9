"""Each stream's tree, and its flows."""
