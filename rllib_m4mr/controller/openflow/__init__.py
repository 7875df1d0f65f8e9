"""OpenFlow 1.3 messages, to and from the core's events and commands.

A *datapath* is the framework's object for one connected switch. It carries the protocol's constants
(`ofproto`) and message classes (`ofproto_parser`), so nothing here imports Ryu or os-ken.
A *group* in this package is an entry of a switch's group table, and not a multicast group.
"""
