"""OpenFlow 1.3 messages, to and from the core's events and commands."""
