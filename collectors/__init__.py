"""Where link state comes from and is kept."""

from rllib_m4mr.collectors.demands import read_demands
from rllib_m4mr.collectors.doubts import InputWarning
from rllib_m4mr.collectors.simulator import simulate
from rllib_m4mr.collectors.snapshot_files import read_snapshots, write_snapshots
from rllib_m4mr.collectors.topologies import load_topology
from rllib_m4mr.collectors.traffic import traffic_matrices

__all__ = [
    "InputWarning",
    "load_topology",
    "read_demands",
    "read_snapshots",
    "simulate",
    "traffic_matrices",
    "write_snapshots",
]
