"""Where link state comes from and is kept."""

from rllib_m4mr.collectors.files.assumptions import InputWarning
from rllib_m4mr.collectors.formats.demands import read_demands
from rllib_m4mr.collectors.formats.snapshot_files import read_snapshots, write_snapshots
from rllib_m4mr.collectors.simulation.simulator import simulate
from rllib_m4mr.collectors.simulation.traffic import traffic_matrices
from rllib_m4mr.collectors.topologies.loading import load_topology

__all__ = [
    "InputWarning",
    "load_topology",
    "read_demands",
    "read_snapshots",
    "simulate",
    "traffic_matrices",
    "write_snapshots",
]
