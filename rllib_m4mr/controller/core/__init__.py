"""The controller's decisions: events and the time in, commands out, with no input or output.

Start with `controller.py`, which joins the parts, and `messages.py`, which lists the events and
commands. These words are used throughout:

- A *node* is a switch's name, and a *place* is a (node, port) pair.
- An *arc* is one direction of a link, as a (from, to) pair of nodes.
- An *address* is a multicast group's IP address, and a *sender* is a source host's.
- A *static group* is one that the config file or the API declares. Others are learned from IGMP,
  MLD and the traffic itself.
- A *stream* is the traffic to one address from one source, which travels on one tree.
- A stream's *terms* are the rate, reservation and delay bound that its static group asks for.
- A stream's *grant* is the tree and terms that it was given, perhaps less than it asks for.
- The *router* finds good trees, in another process.
- A *round* is one poll of every switch's counters.
- A *leftover* is a flow that an earlier controller left in a switch.
- `now` is the time in seconds, on a clock that never goes back.
"""
