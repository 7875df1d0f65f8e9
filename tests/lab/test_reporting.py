import sys

import pytest

from rllib_m4mr.collectors import load_topology
from rllib_m4mr.envs import InputError
from rllib_m4mr.lab import sandbox
from rllib_m4mr.lab.plan import parse_losses
from rllib_m4mr.lab.traffic.tally import tally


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


def test_a_later_loss_replaces_an_earlier_one():
    losses = parse_losses(("0.01", "3, 1=0.5"), load_topology("paper"))
    assert losses.pop(("1", "3")) == 0.5
    assert list(losses.values()) == [0.01] * 22


@pytest.mark.parametrize("option", ["5%", "1.5", "nan", "", "1,2=0.1", "1-3=0.1", "1,3="])
def test_a_bad_loss_is_refused(option):
    with pytest.raises(InputError, match="--loss"):
        parse_losses((option,), load_topology("paper"))
