"""Writing one trace in each of the ways in which monitors save load."""

import csv
import io
import json
import warnings
from datetime import UTC, datetime, timedelta, timezone
from itertools import combinations
from typing import NamedTuple

import numpy as np

from rllib_m4mr import InputWarning, Topology

START = 1_741_131_900  # 23:45 on 4 March 2025, so that a log of a few polls passes midnight.
PERIOD_S = 300


def utc(seconds):
    return datetime.fromtimestamp(seconds, UTC)


TIME_SPELLINGS = {
    "unix": lambda seconds: str(seconds),
    "unix ms": lambda seconds: str(seconds * 1000),
    "unix ns": lambda seconds: str(seconds * 10**9),
    "iso": lambda seconds: utc(seconds).strftime("%Y-%m-%dT%H:%M:%SZ"),
    "iso with offset": lambda seconds: (
        utc(seconds).astimezone(timezone(timedelta(hours=seconds // PERIOD_S % 2))).isoformat()
    ),
    "german": lambda seconds: utc(seconds).strftime("%d.%m.%Y %H:%M:%S"),
    "british": lambda seconds: utc(seconds).strftime("%d/%m/%Y %H:%M:%S"),
    "american": lambda seconds: utc(seconds).strftime("%-m/%-d/%y %-I:%M:%S %p"),
    "japanese": lambda seconds: utc(seconds).strftime("%Y/%m/%d %H:%M:%S"),
    "words": lambda seconds: utc(seconds).strftime("%b %-d, %Y %H:%M:%S"),
    "date(1)": lambda seconds: utc(seconds).strftime("%a %b %e %H:%M:%S UTC %Y"),
    "compact": lambda seconds: utc(seconds).strftime("%Y%m%d%H%M%S"),
    "time of day": lambda seconds: utc(seconds).strftime("%H:%M:%S"),
    "spreadsheet": lambda seconds: repr(25569 + seconds / 86400),
}


class Unit(NamedTuple):
    """A way to write load: headings for the load, the sent and the received, and each cell."""

    headings: tuple[str, str, str]
    cell: object  # From the rate in Mbit/s, the capacity and the bytes so far.
    is_counter: bool = False


UNITS = {
    "Mbit/s": Unit(("load_mbps", "tx_mbps", "rx_mbps"), lambda mbps, *_: f"{mbps:g}"),
    "bit/s": Unit(
        ("Traffic (bps)", "traffic_out_bps", "traffic_in_bps"), lambda mbps, *_: f"{mbps * 1e6:.0f}"
    ),
    "bytes/s": Unit(
        ("rate (B/s)", "tx_bytes_per_second", "rx_bytes_per_second"),
        lambda mbps, *_: f"{mbps * 125_000:.0f}",
    ),
    "in cells": Unit(("load", "out", "in"), lambda mbps, *_: f"{mbps * 1000:g} kb/s"),
    "percent": Unit(
        ("Utilization (%)", "tx_util_pct", "rx_util_pct"),
        lambda mbps, capacity, _: f"{100 * mbps / capacity:g}",
    ),
    "bare percent": Unit(
        ("utilization", "tx util", "rx util"),
        lambda mbps, capacity, _: f"{100 * mbps / capacity:g}",
    ),
    "64-bit counter": Unit(
        ("bytes", "ifHCOutOctets", "ifHCInOctets"), lambda *values: str(values[2]), True
    ),
    "32-bit counter": Unit(
        ("octets", "ifOutOctets", "ifInOctets"), lambda *values: str(values[2] % 2**32), True
    ),
}


class RandomLog:
    """A random network and its load, with `load_mbps[u, v]` a list of a rate for each step."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        nodes = [f"s{number}" for number in range(1, rng.integers(4, 7))]
        pairs = list(combinations(nodes, 2))
        self.links = [pairs[index] for index in rng.permutation(len(pairs))[: len(nodes)]]
        self.arcs = [arc for link in self.links for arc in (link, link[::-1])]
        self.steps = int(rng.integers(4, 9))
        self.capacity = {}
        self.delay = {}
        self.port = {}
        for u, v in self.links:
            self.capacity[u, v] = self.capacity[v, u] = float(rng.choice([50, 100]))
            self.delay[u, v] = self.delay[v, u] = float(rng.integers(1, 9))
        for u, v in self.arcs:
            self.port[u, v] = str(1 + sum(start == u for start, _ in self.port))
        self.load_mbps = {
            arc: (rng.integers(80, 160, self.steps) / 4).tolist() for arc in self.arcs
        }
        self.topology = Topology(
            nodes,
            self.links,
            capacity_mbps=[self.capacity[link] for link in self.links],
            delay_ms=[self.delay[link] for link in self.links],
            ports={(u, port): v for (u, v), port in self.port.items()},
        )

    def polls(self, unit):
        """The time of each poll and its cell for each arc. A counter starts one poll early."""
        counts = {arc: int(self.rng.integers(2**40)) for arc in self.arcs}
        for step in range(-unit.is_counter, self.steps):
            cells = {}
            for arc in self.arcs:
                mbps = self.load_mbps[arc][step]
                counts[arc] += round(mbps * 125_000 * PERIOD_S)
                cells[arc] = unit.cell(mbps, self.capacity[arc], counts[arc])
            yield START + step * PERIOD_S, cells

    def table(self, layout, unit):
        """The header and rows of a layout. Each row starts with its time in seconds."""
        load, sent, received = unit.headings
        polls = list(self.polls(unit))
        if layout == "a column for each link":
            header = ["Time", *(f"{u}->{v} {load}" for u, v in self.arcs)]
            return header, [[time, *cells.values()] for time, cells in polls]
        if layout == "a column for each port":
            header = ["Time", *(f"{u}-eth{self.port[u, v]} {sent}" for u, v in self.arcs)]
            return header, [[time, *cells.values()] for time, cells in polls]
        header, arcs, row = {
            "standard": (
                ["u", "v", "capacity_mbps", "delay_ms", load],
                self.arcs,
                lambda u, v, cells: [u, v, self.capacity[u, v], self.delay[u, v], cells[u, v]],
            ),
            "load only": (["src", "dst", load], self.arcs, lambda u, v, cells: [u, v, cells[u, v]]),
            "link in one column": (
                ["link", load],
                self.arcs,
                lambda u, v, cells: [f"{u}-{v}", cells[u, v]],
            ),
            "both ways in a row": (
                ["node_a", "node_b", received, sent],
                self.links,
                lambda u, v, cells: [u, v, cells[v, u], cells[u, v]],
            ),
            "by port": (
                ["dpid", "port_no", sent, received],
                self.arcs,
                lambda u, v, cells: [f"{int(u[1:]):016x}", self.port[u, v], cells[u, v], 0],
            ),
            "received by port": (
                ["switch", "port", received],
                self.arcs,
                lambda u, v, cells: [u[1:], self.port[u, v], cells[v, u]],
            ),
        }[layout]
        rows = [[time, *row(*arc, cells)] for time, cells in polls for arc in arcs]
        return ["timestamp", *header], rows

    def prometheus(self, metric, unit):
        polls = list(self.polls(unit))
        result = [
            {
                "metric": {**metric, "instance": "lab:9100", "device": f"{u}-eth{self.port[u, v]}"},
                "values": [[time, cells[u, v]] for time, cells in polls],
            }
            for u, v in self.arcs
        ]
        return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}})

    def assert_is(self, trace):
        assert len(trace) == self.steps
        assert trace.up.all()
        arcs = [arc for link in trace.topology.links for arc in (link, link[::-1])]
        assert sorted(arcs) == sorted(self.arcs)
        for index, arc in enumerate(arcs):
            np.testing.assert_allclose(trace.load_mbps[:, index], self.load_mbps[arc], rtol=1e-6)
            assert set(trace.capacity_mbps[:, index]) == {self.capacity[arc]}
            assert set(trace.delay_ms[:, index]) == {self.delay[arc]}


def as_text(rows, separator=","):
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows(rows)
    return text.getvalue()


def read_and_tell(read, *arguments, **options):
    """Returns what a reader gives, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", InputWarning)
        return read(*arguments, **options), "\n".join(str(warning.message) for warning in caught)
