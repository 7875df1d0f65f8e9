"""Keeps each stream on a tree that works and reaches its receivers, ahead of the router."""

import logging
import secrets
from collections import Counter, deque
from collections.abc import Iterable
from typing import NamedTuple

from rllib_m4mr.controller.core.flows import LAST_TAG
from rllib_m4mr.controller.core.network.links import Links
from rllib_m4mr.controller.core.network.wiring import Wiring
from rllib_m4mr.controller.core.trees.grafting import (
    Shape,
    children,
    grafted,
    pruned,
    rooted,
    same_paths,
)
from rllib_m4mr.controller.core.trees.streams import Stream
from rllib_m4mr.envs import InputError

log = logging.getLogger(__name__)

REROUTES_KEPT = 200


class Reroute(NamedTuple):
    at: float
    address: str
    source: str
    reason: str
    detail: str
    before: Shape
    after: Shape


class Planner:
    def __init__(self, links: Links) -> None:
        self.wiring = Wiring()
        self.pins: dict[str, Shape] = {}
        self.reroutes: deque[Reroute] = deque(maxlen=REROUTES_KEPT)
        self.reroute_counts: Counter[str] = Counter()
        self._links = links
        # Leftovers on a switch that has yet to connect may still be using any tag.
        self._tag = secrets.randbelow(LAST_TAG)

    def rewire(self, wiring: Wiring) -> None:
        failed = self.wiring.link_ports.keys() - wiring.link_ports.keys()
        self.wiring = wiring
        for address in [each for each, pin in self.pins.items() if not failed.isdisjoint(pin)]:
            log.warning("Group %s is no longer pinned: a link of its tree failed.", address)
            del self.pins[address]

    def new_tag(self, siblings: Iterable[Stream]) -> int:
        """One that no stream to the same address is using."""
        taken = {tag for stream in siblings for tag in stream.tags}
        for _ in range(LAST_TAG):
            self._tag = self._tag % LAST_TAG + 1
            if self._tag not in taken:
                break
        return self._tag

    def pin(self, address: str, links: Shape, streams: Iterable[Stream]) -> None:
        """Checks the tree against the group's streams that start on it. There must be one."""
        for u, v in links:
            if (u, v) not in self.wiring.usable:
                raise InputError(f"There is no working link {u}-{v}. Leave it out of the tree.")
        nodes = {node for link in links for node in link}
        on_it = [stream for stream in streams if stream.origin.node in nodes]
        if not on_it:
            raise InputError(f"No source of group {address} is on these links. Start from one.")
        if len(rooted(on_it[0].origin.node, links)) != len(links):
            raise InputError("The links are no tree: one repeats, closes a loop or stands apart.")
        for stream in on_it:
            reachable = stream.receivers & self.wiring.reach.get(stream.origin.node, set())
            if missing := sorted(reachable - nodes):
                raise InputError(f"The tree does not reach {', '.join(missing)}. Add links.")
        self.pins[address] = links

    def pinned(self, stream: Stream) -> Shape:
        pin = self.pins.get(stream.origin.address, ())
        return rooted(stream.origin.node, pin) if self.wiring.usable.issuperset(pin) else ()

    def can_judge(self, stream: Stream) -> bool:
        """Whether a router can be asked about its tree."""
        return bool(stream.shape) and self.wiring.usable.issuperset(stream.shape)

    def mend(self, stream: Stream, siblings: Iterable[Stream], now: float) -> None:
        """Cuts off what failed or serves nobody, and grafts on the receivers that are missing."""
        wiring, root, before = self.wiring, stream.origin.node, stream.shape
        pin, rate_mbps = self.pinned(stream), stream.rate.generous_mbps
        working = pin or rooted(root, filter(wiring.usable.__contains__, before))
        shape = grafted(
            root,
            pruned(working, stream.receivers),
            stream.receivers & wiring.reach[root],
            wiring.graph,
            lambda link: self._links.length_ms(link, before, rate_mbps),
        )
        if wiring.absent and stream.fed and same_paths(before, shape):
            # A switch without its controller goes on forwarding, so go on feeding it.
            cabled = rooted(root, filter(wiring.link_ports.__contains__, before))
            beyond = [link for link in pruned(cabled, stream.receivers) if link not in shape]
            if children(beyond).isdisjoint(children(shape)):
                shape = rooted(root, [*shape, *beyond])
        if shape == before:
            return
        if broken := [link for link in before if link not in wiring.usable]:
            u, v = broken[0]
            lost = next((node for node in (u, v) if node not in wiring.connected), None)
            reason = "switch lost" if lost else "link failed"
            detail = f"Switch {lost} is gone" if lost else f"Link {u}-{v} went down"
            self.move(stream, shape, siblings, now, reason, detail)
            stream.doubt = "after repair"
        elif pin and not same_paths(before, shape):
            self.move(stream, shape, siblings, now, "pinned", "An operator chose the tree")
        else:
            self.move(stream, shape, siblings, now)
            stream.doubt = stream.doubt or "receivers changed"

    def move(
        self,
        stream: Stream,
        shape: Shape,
        siblings: Iterable[Stream],
        now: float,
        reason: str | None = None,
        detail: str = "",
    ) -> None:
        """With a reason, it counts as a re-route."""
        before, (address, _, source, _) = stream.shape, stream.origin
        if not same_paths(before, shape):
            stream.retag(self.new_tag(siblings))
        self._links.book(before, shape, stream.rate.mean_mbps)
        stream.shape, stream.metrics, stream.gains_in_a_row = shape, None, 0
        if reason:
            stream.moved_at = now
            self.reroutes.append(Reroute(now, address, source, reason, detail, before, shape))
            self.reroute_counts[reason] += 1
            links = ", ".join(f"{parent}>{child}" for parent, child in shape)
            log.info("Group %s takes the tree %s (%s. %s)", address, links or "-", reason, detail)
