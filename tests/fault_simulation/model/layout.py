"""A scenario's network and the controller's config."""

import itertools
from dataclasses import dataclass, fields, replace

from fault_simulation.model.writes import GroupSpec

HOST_PORTS = (1, 2)
ADDRESSES = ("239.0.0.1", "239.0.0.2", "239.0.0.3", "239.0.0.4")
RING = (("1", "2", 100), ("2", "3", 100), ("3", "4", 100), ("1", "4", 100))
QUERY_INTERVAL_S = 10
MARKS = {"queue": 1, "dscp": 46}


@dataclass(frozen=True, repr=False)
class Layout:
    """What stays the same throughout a scenario. Every default is the plainest choice.

    Attributes:
        cables: The two switches and the Mbit/s of each cable. A pair may have several.
        groups: The address and the definition of each group in the config file.
        seed: Decides the switches' latencies, and the controller's own random numbers.
        described: Whether the controller is given the topology.
        standby: Whether there are two controllers.
        tags: How many VLAN tags the controller has. With few, they run out in a small network.
        meters: Whether the switches have meters.
        police: Whether other traffic is held to what reservations leave.
        marks: Whether reserved streams are given a queue and a DSCP.
        vendor_errors: Whether a full flow table is reported by an experimenter error.
        vlans: The VLAN id of each host that tags its frames, which is 0 in a priority tag.
        routers: The hosts that are multicast routers too.
    """

    cables: tuple[tuple[str, str, float], ...] = RING
    groups: tuple[tuple[str, GroupSpec], ...] = ()
    seed: int = 0
    described: bool = True
    standby: bool = False
    roles: bool = True
    protect: bool = False
    method: str = "priced"
    replication: str = "actions"
    unicast: bool = False
    tags: int = 4094
    meters: bool = True
    vendor_errors: bool = False
    vlans: tuple[tuple[str, int], ...] = ()
    fast_leave: bool = False
    routers: tuple[str, ...] = ()
    police: bool = True
    marks: bool = False

    def __repr__(self):
        changed = [
            field.name for field in fields(self) if getattr(self, field.name) != field.default
        ]
        return f"Layout({', '.join(f'{name}={getattr(self, name)!r}' for name in changed)})"

    @property
    def nodes(self):
        return sorted({node for u, v, _ in self.cables for node in (u, v)}, key=int)

    @property
    def hosts(self):
        return [f"{node}:{port}" for node in self.nodes for port in HOST_PORTS]

    def vlan_id(self, host):
        return dict(self.vlans).get(host)

    def group_vlan_id(self, spec):
        """A static group is on the VLAN of its source, or else of its first receiver."""
        return self.vlan_id(spec.source or spec.receivers[0])

    def group_json(self, spec):
        return {**spec.as_json(), "vlan": self.group_vlan_id(spec)}

    def config(self):
        return {
            "openflow": {"roles": self.roles, "replication": self.replication},
            "routing": {"method": self.method, "protect": self.protect},
            "groups": [
                {"address": address, **self.group_json(spec)} for address, spec in self.groups
            ],
            "igmp": {"query_interval_s": QUERY_INTERVAL_S, "fast_leave": self.fast_leave},
            "reservations": {"police": self.police, **(MARKS if self.marks else {})},
            "record": {"keep": 0},
            "unicast": self.unicast,
            "ipv6": False,
        }

    @classmethod
    def draw(cls, rng):
        """Draw three to six switches: a random tree, some more links, and at times a twin cable."""
        nodes = [str(number) for number in range(1, rng.randint(3, 6) + 1)]
        links = {(rng.choice(nodes[:index]), node) for index, node in enumerate(nodes) if index}
        links.update(rng.sample(list(itertools.combinations(nodes, 2)), rng.randint(1, 3)))
        cables = [(u, v, rng.choice([50, 100, 100])) for u, v in sorted(links)]
        if rng.random() < 0.25:
            cables.append(rng.choice(cables))
        groups = ()
        if rng.random() < 0.3:
            groups = ((ADDRESSES[0], draw_group(rng, cls(tuple(cables)).hosts)),)
        standby = rng.random() < 0.3
        layout = cls(
            cables=tuple(cables),
            groups=groups,
            seed=rng.randrange(1000),
            described=rng.random() < 0.6,
            standby=standby,
            roles=standby or rng.random() < 0.85,
            protect=rng.random() < 0.4,
            method=rng.choice(["priced", "priced", "priced", "kmb-bw"]),
            replication=rng.choice(["actions", "actions", "actions", "groups"]),
            unicast=rng.random() < 0.2,
            tags=rng.choice([4094, 4094, 4094, 12]),
            meters=rng.random() < 0.9,
            vendor_errors=rng.random() < 0.2,
            vlans=draw_vlans(rng, cls(tuple(cables)).hosts) if rng.random() < 0.4 else (),
            fast_leave=rng.random() < 0.3,
            routers=tuple(rng.sample(cls(tuple(cables)).hosts, rng.choice([0, 0, 0, 0, 1, 2]))),
        )
        return replace(layout, police=layout.seed % 10 != 1, marks=layout.seed % 4 == 2)


def draw_vlans(rng, hosts):
    """Put most hosts on one VLAN. Where tags are few, trees have these numbers too."""
    usual = rng.choice([3, 10, 10, 0])
    ids = {host: rng.choice([usual, usual, usual, usual, 3, None]) for host in hosts}
    return tuple((host, vlan_id) for host, vlan_id in ids.items() if vlan_id is not None)


def draw_group(rng, hosts, source=None):
    """Draw a group, which is most often a reservation of a good share of a link."""
    source = source or rng.choice(hosts)
    others = [host for host in hosts if host != source]
    receivers = tuple(sorted(rng.sample(others, rng.randint(0, 3))))
    kind = rng.random()
    if kind < 0.6:
        return GroupSpec(source, receivers, rng.choice([20, 40, 50, 70]), rng.choice([0, 0, 0, 1]))
    if kind < 0.7:
        return GroupSpec(source, receivers, rate_mbps=5)
    if kind < 0.75 and receivers:
        return GroupSpec(None, receivers)
    return GroupSpec(source, receivers)
