"""Keeps each stream on a tree that works and reaches its receivers, ahead of the router."""

import logging
import secrets
from collections import Counter, deque
from collections.abc import Callable, Iterable
from typing import NamedTuple

from rllib_m4mr.controller.core.flows import LAST_TAG
from rllib_m4mr.controller.core.network.links import LinkMonitor
from rllib_m4mr.controller.core.network.wiring import Wiring, WiringChange
from rllib_m4mr.controller.core.trees.detours import detours_for
from rllib_m4mr.controller.core.trees.grafting import (
    TreeLinks,
    children,
    grafted,
    pruned,
    rooted,
    same_paths,
)
from rllib_m4mr.controller.core.trees.streams import RoutedStream
from rllib_m4mr.envs import InputError

log = logging.getLogger(__name__)

REROUTES_KEPT = 200


class Reroute(NamedTuple):
    at: float
    address: str
    source: str
    reason: str
    detail: str
    before: TreeLinks
    after: TreeLinks


class Planner:
    """`siblings` gives the streams to an address."""

    def __init__(self, links: LinkMonitor, protect: bool) -> None:
        self.protect = protect
        self.siblings: Callable[[str], Iterable[RoutedStream]] = lambda _: ()
        self.wiring = Wiring()
        self.pins: dict[str, TreeLinks] = {}
        self.reroutes: deque[Reroute] = deque(maxlen=REROUTES_KEPT)
        self.reroute_counts: Counter[str] = Counter()
        self._links = links
        # Leftovers on a switch that has yet to connect may still be using any tag.
        self._tag = secrets.randbelow(LAST_TAG)

    def rewire(self, wiring: Wiring, change: WiringChange) -> None:
        self.wiring, failed = wiring, change.uncabled
        for address in [each for each, pin in self.pins.items() if not failed.isdisjoint(pin)]:
            log.warning("Group %s is no longer pinned: a link of its tree failed.", address)
            del self.pins[address]

    def new_tag(self, address: str) -> int:
        """One that no stream to the same address is using."""
        taken = {tag for stream in self.siblings(address) for tag in stream.tags}
        for _ in range(LAST_TAG):
            self._tag = self._tag % LAST_TAG + 1
            if self._tag not in taken:
                break
        return self._tag

    def pin(self, address: str, links: TreeLinks, streams: list[RoutedStream]) -> None:
        """Checks the tree against the group's streams that start on it. There must be one."""
        if any(stream.terms for stream in streams):
            raise InputError(
                f"Group {address} has terms that a pinned tree might break. Drop them first."
            )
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

    def pinned(self, stream: RoutedStream) -> TreeLinks:
        pin = self.pins.get(stream.origin.address, ())
        return rooted(stream.origin.node, pin) if self.wiring.usable.issuperset(pin) else ()

    def can_judge(self, stream: RoutedStream) -> bool:
        """Whether a router can be asked about its tree."""
        return bool(stream.shape) and self.wiring.usable.issuperset(stream.shape)

    def mend(self, stream: RoutedStream, now: float) -> None:
        """Cuts off what failed or serves nobody, and grafts on the receivers that are missing."""
        wiring, root, before = self.wiring, stream.origin.node, stream.shape
        pin = self.pinned(stream)
        working = pin or rooted(root, filter(wiring.usable.__contains__, before))
        shape, drained = self._completed(stream, working), False
        if not pin and (on_drained := set(filter(self._links.is_drained, shape))):
            other = self._completed(stream, rooted(root, set(shape) - on_drained))
            if drained := sum(map(self._links.is_drained, other)) < len(on_drained):
                shape = other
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
            self.move(stream, shape, now, reason, detail)
            stream.doubt = "after repair"
        elif drained:
            self.move(stream, shape, now, "drained", "An operator drained a link")
            stream.doubt = "after repair"
        elif pin and not same_paths(before, shape):
            self.move(stream, shape, now, "pinned", "An operator chose the tree")
        else:
            self.move(stream, shape, now)
            stream.doubt = stream.doubt or "receivers changed"

    def trim(self, stream: RoutedStream, now: float) -> bool:
        """For a stream with terms, which only the router may graft. False while it is broken."""
        if broken := not self.wiring.usable.issuperset(stream.shape):
            stream.doubt = "link failed"
        elif (shape := pruned(stream.shape, stream.receivers)) != stream.shape:
            self.move(stream, shape, now)
        if not stream.receivers:
            stream.shape, stream.granted, stream.refusal = (), stream.terms, None
        return not (broken and stream.shape)

    def guard(self, stream: RoutedStream) -> None:
        """With `protect`, gives each link of the tree a detour."""
        if self.protect:
            address = stream.origin.address
            detours = detours_for(
                stream.shape,
                stream.detours,
                self.wiring,
                self._links,
                lambda: self.new_tag(address),
            )
            stream.detours = detours
        else:
            stream.detours = {}

    def _completed(self, stream: RoutedStream, part: TreeLinks) -> TreeLinks:
        own, rate_mbps = set(stream.shape), stream.rate.generous_mbps
        return grafted(
            stream.origin.node,
            pruned(part, stream.receivers),
            stream.receivers,
            self.wiring,
            lambda link: self._links.length_ms(link, own, rate_mbps),
        )

    def move(
        self,
        stream: RoutedStream,
        shape: TreeLinks,
        now: float,
        reason: str | None = None,
        detail: str = "",
    ) -> None:
        """With a reason, it counts as a re-route."""
        before, (address, _, source, _) = stream.shape, stream.origin
        if not same_paths(before, shape):
            stream.retag(self.new_tag(address))
        self._links.book(before, shape, stream.rate.mean_mbps)
        stream.shape, stream.metrics, stream.gains_in_a_row = shape, None, 0
        if reason:
            stream.moved_at = now
            self.reroutes.append(Reroute(now, address, source, reason, detail, before, shape))
            self.reroute_counts[reason] += 1
            links = ", ".join(f"{parent}>{child}" for parent, child in shape)
            log.info("Group %s takes the tree %s (%s. %s)", address, links or "-", reason, detail)
