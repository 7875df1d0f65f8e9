"""The core's state as Prometheus metrics. docs/controller-api.md lists them."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from rllib_m4mr.controller.core.controller import Controller
from rllib_m4mr.controller.core.flows import FlowKind
from rllib_m4mr.controller.core.shortfalls import explain_shortfall
from rllib_m4mr.controller.core.trees.streams import RoutedStream
from rllib_m4mr.controller.web import views
from rllib_m4mr.envs.problem.topology import Link

BITS_PER_MBIT = 1e6
SECONDS_PER_MS = 1e-3


class LinkGauge(NamedTuple):
    """A metric that repeats a field of `/api/links`.

    Attributes:
        field: The field's name in the API.
        name: The metric's name, after `m4mr_link_`.
        help_text: What it means.
        scale: The factor from the API's unit to Prometheus's base unit.
    """

    field: str
    name: str
    help_text: str
    scale: float = 1


LINK_GAUGES = (
    LinkGauge("up", "up", "Whether the link can be used"),
    LinkGauge("drained", "drained", "Whether an operator has drained the link"),
    LinkGauge("capacity_mbps", "capacity_bits_per_second", "The link's capacity", BITS_PER_MBIT),
    LinkGauge(
        "bw_mbps", "remaining_bits_per_second", "The link's remaining bandwidth", BITS_PER_MBIT
    ),
    LinkGauge("delay_ms", "delay_seconds", "The link's one-way delay", SECONDS_PER_MS),
    LinkGauge("loss", "loss_ratio", "The share of packets that the link loses"),
)
# The help text for each of the core's counts.
COUNTERS = {
    "disconnects": "Switch connections that ended",
    "packet_ins": "Packets that switches sent to the controller",
    "limited_packets": "Packet-ins dropped by the rate limit",
    "malformed_packets": "IP, IGMP and MLD packets dropped as malformed",
    "refused_flows": "Flows that a switch refused",
    "restored_flows": "Flows put back after someone deleted or changed them",
    "routings": "Answers from the router",
}


def render_metrics(core: Controller, now: float, standing_by: bool) -> bytes:
    """Render the page at `/metrics`.

    Args:
        core: The core, which must not change meanwhile.
        now: The time on the core's clock.
        standing_by: Whether another controller leads.

    Returns:
        The core's metrics and this process's, in Prometheus's text format.
    """
    registry = CollectorRegistry()
    registry.register(_CoreCollector(core, now, standing_by))
    ProcessCollector(registry=registry)
    return generate_latest(registry)


class _CoreCollector(Collector):
    """Reads the metrics from the core at one moment."""

    def __init__(self, core: Controller, now: float, standing_by: bool) -> None:
        self._core = core
        self._now = now
        self._standing_by = standing_by

    def collect(self) -> Iterator[Metric]:
        yield from self._status_gauges()
        yield from self._counters()
        yield from self._link_gauges()
        yield from self._group_gauges()
        yield self._loss_gauge()

    def _status_gauges(self) -> Iterator[Metric]:
        core = self._core
        status = views.status(core, self._now, self._standing_by)
        for name, help_text, value in (
            ("router_ready", "Whether the router is warm", status["ready"]),
            ("leading", "Whether no other controller leads", not self._standing_by),
            ("warnings", "Warnings that stand now", len(status["warnings"])),
            ("switches", "Connected switches", status["switches"]),
            ("groups", "Group addresses in use", len(core.groups.addresses())),
            ("streams", "Streams, wanted or not", sum(1 for _ in core.groups)),
            ("hosts", "Known unicast hosts", len(core.unicast.hosts)),
            ("flows", "Our flows in all switches", core.tables.count()),
            ("detour_flows", "Those of them on detours", core.tables.count(FlowKind.DETOUR)),
        ):
            yield GaugeMetricFamily(f"m4mr_{name}", help_text, value=value)

    def _counters(self) -> Iterator[Metric]:
        for name, help_text in COUNTERS.items():
            yield CounterMetricFamily(f"m4mr_{name}", help_text, value=self._core.counts[name])
        reroutes = CounterMetricFamily("m4mr_reroutes", "Changes of tree", labels=["reason"])
        for reason, count in self._core.planner.reroute_counts.items():
            reroutes.add_metric([reason], count)
        yield reroutes

    def _link_gauges(self) -> Iterator[Metric]:
        rows = views.links(self._core)
        for field, name, help_text, scale in LINK_GAUGES:
            gauge = GaugeMetricFamily(f"m4mr_link_{name}", help_text, labels=["u", "v"])
            for row in rows:
                if row[field] is not None:
                    gauge.add_metric([row["u"], row["v"]], row[field] * scale)
            yield gauge
        yield _arc_rate_gauge("load", "What is sent from u to v", self._core.links.sent_mbps)
        reserved_mbps = views.reserved_mbps(self._core)
        yield _arc_rate_gauge("reserved", "What is reserved from u to v", reserved_mbps)

    def _group_gauges(self) -> Iterator[Metric]:
        yield self._sum_by_group(
            "bits_per_second", "Its rate", lambda stream: stream.rate.mean_mbps * BITS_PER_MBIT
        )
        yield self._sum_by_group(
            "refused",
            "Whether it has less than its terms ask",
            lambda stream: 1 if explain_shortfall(stream, self._core.access) else 0,
        )
        yield self._sum_by_group(
            "unprotected_links",
            "Its links with no detour",
            lambda stream: len(self._core.groups.upkeep.unprotected_links(stream)),
        )

    def _loss_gauge(self) -> Metric:
        help_text = "The share of packets lost on the way to its worst receiver"
        gauge = GaugeMetricFamily("m4mr_group_loss_ratio", help_text, labels=["address"])
        for address, streams in self._core.groups.streams.items():
            losses = filter(None, map(self._core.losses.loss_of, streams.values()))
            if shares := [loss.share for loss in losses]:
                gauge.add_metric([address], max(shares))
        return gauge

    def _sum_by_group(
        self, name: str, help_text: str, value_of: Callable[[RoutedStream], float]
    ) -> Metric:
        """A gauge that has, for each group address, the sum of a value over its streams."""
        gauge = GaugeMetricFamily(f"m4mr_group_{name}", help_text, labels=["address"])
        for address, streams in self._core.groups.streams.items():
            gauge.add_metric([address], sum(map(value_of, streams.values())))
        return gauge


def _arc_rate_gauge(name: str, help_text: str, mbps_by_arc: Mapping[Link, float]) -> Metric:
    gauge = GaugeMetricFamily(f"m4mr_link_{name}_bits_per_second", help_text, labels=["u", "v"])
    for arc, mbps in mbps_by_arc.items():
        gauge.add_metric(list(arc), mbps * BITS_PER_MBIT)
    return gauge
