"""An emulated network with the real controller, in namespaces that vanish when it ends."""
