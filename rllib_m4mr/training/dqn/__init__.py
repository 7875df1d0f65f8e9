"""What extends RLlib's DQN. Importing a module here imports Ray and PyTorch."""
