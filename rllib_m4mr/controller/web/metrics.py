"""The core's figures in Prometheus's text format."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from rllib_m4mr.controller.core.controller import Controller
from rllib_m4mr.controller.web import views

COUNTERS = {
    "disconnects": "Switch connections that ended",
    "packet_ins": "Packets that switches sent to the controller",
    "limited_packets": "Packet-ins dropped by the rate limit",
    "malformed_packets": "IPv4 and IGMP packets dropped as malformed",
    "refused_flows": "Flows that a switch refused",
    "routings": "Answers from the router",
}
# The API's field, and the metric's name, meaning and factor to base units.
LINK_GAUGES = {
    "up": ("up", "Whether the link can be used", 1),
    "capacity_mbps": ("capacity_bits_per_second", "The link's capacity", 1e6),
    "bw_mbps": ("remaining_bits_per_second", "The link's remaining bandwidth", 1e6),
    "delay_ms": ("delay_seconds", "The link's one-way delay", 1e-3),
    "loss": ("loss_ratio", "The share of packets that the link loses", 1),
}


class _Figures(Collector):
    def __init__(self, core: Controller, now: float) -> None:
        self._core, self._now = core, now

    def collect(self) -> Iterator[Metric]:
        core, status = self._core, views.status(self._core, self._now)
        for name, meaning, value in (
            ("router_ready", "Whether the router is warm", status["ready"]),
            ("warnings", "Warnings that stand now", len(status["warnings"])),
            ("switches", "Connected switches", status["switches"]),
            ("groups", "Group addresses in use", len(core.groups.addresses())),
            ("streams", "Streams, wanted or not", sum(1 for _ in core.groups)),
            ("hosts", "Known unicast hosts", len(core.unicast.hosts)),
            ("flows", "Our flows in all switches", core.tables.count()),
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
        loads = GaugeMetricFamily(
            "m4mr_link_load_bits_per_second", "What is sent from u to v", labels=["u", "v"]
        )
        for way, sent_mbps in core.links.sent_mbps.items():
            loads.add_metric(list(way), sent_mbps * 1e6)
        yield loads
        rates = GaugeMetricFamily("m4mr_group_bits_per_second", "Its rate", labels=["address"])
        for address, streams in core.groups.streams.items():
            rates.add_metric([address], sum(each.rate.mean_mbps for each in streams.values()) * 1e6)
        yield rates


def render_metrics(core: Controller, now: float) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Figures(core, now))
    ProcessCollector(registry=registry)
    return generate_latest(registry)
