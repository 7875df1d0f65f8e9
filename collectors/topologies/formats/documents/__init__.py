"""The readers of topologies in XML, JSON and GML."""
