"""Logs of link load, in the layouts that monitors save, and their assembly into a trace."""
