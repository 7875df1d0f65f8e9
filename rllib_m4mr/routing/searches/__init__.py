"""The compiled searches behind `local-search`, `refined` and `exact`."""
