"""The controller: a core that decides, and what connects it to switches, routers and people."""
