"""The packaged recipes and grids."""
