"""Where link state comes from and is kept."""

from rllib_m4mr.collectors.files.assumptions import InputWarning
from rllib_m4mr.collectors.formats.demands import read_demands
from rllib_m4mr.collectors.formats.graphs import snapshot_from_graph
from rllib_m4mr.collectors.formats.snapshot_files import read_snapshots, write_snapshots
from rllib_m4mr.collectors.formats.stream_files import read_streams, write_streams
from rllib_m4mr.collectors.formats.trace_files import read_trace, write_trace
from rllib_m4mr.collectors.simulation.simulator import simulate
from rllib_m4mr.collectors.simulation.traces import simulate_streams, simulate_trace
from rllib_m4mr.collectors.simulation.traffic import traffic_matrices
from rllib_m4mr.collectors.topologies.loading import load_topology

__all__ = [
    "InputWarning",
    "load_topology",
    "read_demands",
    "read_snapshots",
    "read_streams",
    "read_trace",
    "simulate",
    "simulate_streams",
    "simulate_trace",
    "snapshot_from_graph",
    "traffic_matrices",
    "write_snapshots",
    "write_streams",
    "write_trace",
]
