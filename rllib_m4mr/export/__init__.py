"""From a checkpoint to a policy file."""
