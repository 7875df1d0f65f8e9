"""Helpers for the tests of topologies' files."""

import pytest

from support.paths import SAMPLES

CASES = SAMPLES / "cases"
ANY = pytest.approx(15, abs=15)  # A figure that was drawn.


def figures(topology):
    """Returns each link's capacity and delay, by a name such as "a-b"."""
    rows = zip(topology.links, topology.capacity_mbps, topology.delay_ms, strict=True)
    return {f"{u}-{v}": (capacity, delay) for (u, v), capacity, delay in rows}


SNDLIB = """?SNDlib native format; type: network; version: 1.0
META (
  unit = MBITPERSEC
)
NODES (
  p ( 0.0 10.0 )
  q ( 0.0 11.0 )
  r
)
LINKS (
  L1 ( p q ) 40.00 0.00 0.00 0.00 ( 10.00 99.00 )
  L2 ( q r ) 0.00 0.00 0.00 7.00 ( 155.00 900.00 622.00 999.00 )
)
DEMANDS (
  D1 ( r p ) 1 12.50 UNLIMITED
)
"""
