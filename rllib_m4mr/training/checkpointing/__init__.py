"""What a run keeps: its best network, its checkpoints and its folder."""
