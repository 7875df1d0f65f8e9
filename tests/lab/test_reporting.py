import sys

import pytest

from rllib_m4mr.lab import sandbox
from rllib_m4mr.lab.tally import tally


@pytest.mark.parametrize(
    ("arrivals", "received", "lost", "duplicated", "outage_ms"),
    [
        ([0, 1, 2, 3, 4, 5], 6, 0, 0, 0),
        ([], 0, 6, 0, 12),
        ([5, 0, 0, 2, 0], 3, 3, 2, 4),
        ([0, 1, 2], 3, 3, 0, 6),
    ],
)
def test_tally_of_six_packets_2_ms_apart(arrivals, received, lost, duplicated, outage_ms):
    counts = {"received": received, "lost": lost, "duplicated": duplicated, "outage_ms": outage_ms}
    assert tally(arrivals, 6, 2) == counts


@pytest.mark.skipif(sys.platform != "linux", reason="The lab needs Linux.")
def test_a_bare_machine_is_told_what_to_install(monkeypatch):
    monkeypatch.setattr(sandbox.shutil, "which", lambda *args, **kwargs: None)
    monkeypatch.setattr(sandbox.os, "geteuid", lambda: 1000)
    advice = " ".join(sandbox.missing_requirements())
    assert "apt-get install" in advice
    assert "openvswitch-switch" in advice
    assert "needs root" in advice
