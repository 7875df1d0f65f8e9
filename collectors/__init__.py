"""Where link state comes from and is kept."""
