"""The models: Q-networks as plain PyTorch modules, and the RLModule around them."""
