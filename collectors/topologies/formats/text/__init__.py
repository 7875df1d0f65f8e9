"""The readers of topologies in lines of text."""
