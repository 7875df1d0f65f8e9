"""The decisions: events and the time in, commands out. No input or output."""
