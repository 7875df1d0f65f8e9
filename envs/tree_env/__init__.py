"""The Gymnasium environment that grows a tree, with its observations and rewards."""
