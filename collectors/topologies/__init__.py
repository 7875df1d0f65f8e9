"""Loading a topology, by name or from a file in one of many formats.

`loading` recognizes the format. That format's reader lists the file's nodes and links in a
`RawTopology`, and `assembly` turns it into a `Topology`.
"""
