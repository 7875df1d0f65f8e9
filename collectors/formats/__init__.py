"""The files of link state, demands and requests."""
