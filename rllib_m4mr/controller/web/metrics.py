"""The core's figures in Prometheus's text format."""

from collections.abc import Callable, Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from rllib_m4mr.controller.core.controller import Controller
from rllib_m4mr.controller.core.flows import Kind
from rllib_m4mr.controller.core.trees.streams import RoutedStream
from rllib_m4mr.controller.web import views

COUNTERS = {
    "disconnects": "Switch connections that ended",
    "packet_ins": "Packets that switches sent to the controller",
    "limited_packets": "Packet-ins dropped by the rate limit",
    "malformed_packets": "IP, IGMP and MLD packets dropped as malformed",
    "refused_flows": "Flows that a switch refused",
    "restored_flows": "Flows put back after someone deleted or changed them",
    "routings": "Answers from the router",
}
# The API's field, and the metric's name, meaning and factor to base units.
LINK_GAUGES = {
    "up": ("up", "Whether the link can be used", 1),
    "drained": ("drained", "Whether an operator has drained the link", 1),
    "capacity_mbps": ("capacity_bits_per_second", "The link's capacity", 1e6),
    "bw_mbps": ("remaining_bits_per_second", "The link's remaining bandwidth", 1e6),
    "delay_ms": ("delay_seconds", "The link's one-way delay", 1e-3),
    "loss": ("loss_ratio", "The share of packets that the link loses", 1),
}


class _Figures(Collector):
    def __init__(self, core: Controller, now: float, standing_by: bool) -> None:
        self._core, self._now, self._standing_by = core, now, standing_by

    def collect(self) -> Iterator[Metric]:
        core, status = self._core, views.status(self._core, self._now, self._standing_by)
        for name, meaning, value in (
            ("router_ready", "Whether the router is warm", status["ready"]),
            ("leading", "Whether no other controller leads", not self._standing_by),
            ("warnings", "Warnings that stand now", len(status["warnings"])),
            ("switches", "Connected switches", status["switches"]),
            ("groups", "Group addresses in use", len(core.groups.addresses())),
            ("streams", "Streams, wanted or not", sum(1 for _ in core.groups)),
            ("hosts", "Known unicast hosts", len(core.unicast.hosts)),
            ("flows", "Our flows in all switches", core.tables.count()),
            ("detour_flows", "Those of them on detours", core.tables.count(Kind.DETOUR)),
        ):
            yield GaugeMetricFamily(f"m4mr_{name}", meaning, value=value)
        for name, meaning in COUNTERS.items():
            yield CounterMetricFamily(f"m4mr_{name}", meaning, value=core.counts[name])
        reroutes = CounterMetricFamily("m4mr_reroutes", "Changes of tree", labels=["reason"])
        for reason, count in core.planner.reroute_counts.items():
            reroutes.add_metric([reason], count)
        yield reroutes
        links = views.links(core)
        for field, (name, meaning, factor) in LINK_GAUGES.items():
            gauge = GaugeMetricFamily(f"m4mr_link_{name}", meaning, labels=["u", "v"])
            for link in links:
                if link[field] is not None:
                    gauge.add_metric([link["u"], link["v"]], link[field] * factor)
            yield gauge
        for name, meaning, by_arc in (
            ("load", "What is sent from u to v", core.links.sent_mbps),
            ("reserved", "What is reserved from u to v", views.reserved_mbps(core)),
        ):
            gauge = GaugeMetricFamily(
                f"m4mr_link_{name}_bits_per_second", meaning, labels=["u", "v"]
            )
            for arc, mbps in by_arc.items():
                gauge.add_metric(list(arc), mbps * 1e6)
            yield gauge
        yield from self._groups()

    def _groups(self) -> Iterator[Metric]:
        figures: dict[tuple[str, str], Callable[[RoutedStream], float]] = {
            ("bits_per_second", "Its rate"): lambda stream: stream.rate.mean_mbps * 1e6,
            ("refused", "Whether it has less than its terms ask"): lambda s: bool(s.refusal),
            ("unprotected_links", "Its links with no detour"): lambda s: len(
                views.unprotected(self._core, s)
            ),
        }
        for (name, meaning), figure in figures.items():
            gauge = GaugeMetricFamily(f"m4mr_group_{name}", meaning, labels=["address"])
            for address, streams in self._core.groups.streams.items():
                gauge.add_metric([address], sum(map(figure, streams.values())))
            yield gauge


def render_metrics(core: Controller, now: float, standing_by: bool) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Figures(core, now, standing_by))
    ProcessCollector(registry=registry)
    return generate_latest(registry)
