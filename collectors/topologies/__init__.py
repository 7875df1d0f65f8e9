"""Loading a topology, by name or from a file in one of many formats.

`formats.registry` recognizes a file's format. That format's reader lists the nodes and links in a
`RawTopology`, along with what it left out, and `assembly` turns that into a `Topology`.
"""
