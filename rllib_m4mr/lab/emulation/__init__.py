"""The emulated switches, hosts and links."""
