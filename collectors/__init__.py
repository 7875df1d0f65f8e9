"""Sources of link state: files, the traffic simulator and measurements of a live network.

Each subpackage imports only from those below it:

- `recording` measures a live network and stores the results. `simulation` generates traffic.
- `formats` reads and writes snapshots, traces, streams, requests and demands.
- `logs` makes a trace of a monitor's log. `topologies` loads a topology, by name or from a file.
- `tables` finds the header, columns and units of a CSV file or a workbook.
- `files` decodes text, parses numbers and documents, and enforces size limits.

The names in `__all__` are imported on first use, to keep start-up quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rllib_m4mr.collectors.demands.loading import read_demands
    from rllib_m4mr.collectors.files.assumptions import InputWarning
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

_NAMES_BY_MODULE = {
    "demands.loading": ("read_demands",),
    "files.assumptions": ("InputWarning",),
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
    """Import a public name from its module."""
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
