"""Faults on the smallest network with a loop. The group's tree is the link from a to b."""

import pytest

from rllib_m4mr.lab.plan import LabPlan
from rllib_m4mr.lab.sandbox import Lab
from support import lab_faults
from support.lab_checks import assert_perfect, lost_and_duplicated, need_lab

pytestmark = pytest.mark.lab
A = "São Paulo"
B = "b c"
C = "$c"


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    need_lab()
    topology = tmp_path_factory.mktemp("lab") / "triangle.csv"
    rows = ["u,v,capacity_mbps,delay_ms", f"{A},{B},90,1", f"{A},{C},10,1", f"{B},{C},10,1"]
    topology.write_text("\n".join(rows), "utf-8")
    with Lab(LabPlan(topology=str(topology), source=A, receivers=[B], method="spt")) as running:
        yield running


def test_a_link_carries_its_capacity_and_drops_the_rest(lab):
    offered_mbps, carried_mbps = lab.run(lab_faults.measure_link_rates, (C, B), 15, 2)
    assert offered_mbps == pytest.approx(15, rel=0.15)
    assert carried_mbps == pytest.approx(10, rel=0.1)


def test_a_stream_gets_its_share_of_an_overloaded_link(lab):
    report = lab.run(lab_faults.stream_beside_load, 12)
    # 10 Mbit/s for 12 of load and 4.17 of stream.
    assert report["receivers"][C]["received"] / 1000 == pytest.approx(10 / 16.17, abs=0.08)


def test_the_report_shows_duplicates_and_strays(lab):
    report = lab.run(lab_faults.stream_through, lab_faults.leak)
    assert lost_and_duplicated(report) == {B: (0, 500)}
    assert report["others"] == {A: 0, C: 500}


def test_a_switch_that_is_short_of_processor_time_loses_nothing(lab):
    assert_perfect(lab.run(lab_faults.stream_through, lab_faults.stall), [B])


def test_a_switch_that_reconnects_loses_our_stale_flows_and_keeps_other_apps(lab):
    report = lab.run(lab_faults.stream_through, lab_faults.reconnect)
    assert_perfect(report, [B])
    assert set(report["links"]) == {(A, B), (B, A)}
