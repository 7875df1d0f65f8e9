"""What a run keeps: validation picks its best model, and checkpoints go into its folder."""
