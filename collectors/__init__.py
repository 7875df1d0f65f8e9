"""Where link state comes from and is kept. Each name is imported on first use."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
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

_HOMES = {
    "files.assumptions": ("InputWarning",),
    "formats.demands": ("read_demands",),
    "formats.graphs": ("snapshot_from_graph",),
    "formats.snapshot_files": ("read_snapshots", "write_snapshots"),
    "formats.stream_files": ("read_streams", "write_streams"),
    "formats.trace_files": ("read_trace", "write_trace"),
    "simulation.simulator": ("simulate",),
    "simulation.traces": ("simulate_streams", "simulate_trace"),
    "simulation.traffic": ("traffic_matrices",),
    "topologies.loading": ("load_topology",),
}


def __getattr__(name: str) -> object:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
