"""Replay's figures against real packets, and the default routing under congestion."""

import pytest

from rllib_m4mr import replay
from rllib_m4mr.lab.plan import LabPlan
from rllib_m4mr.lab.sandbox import Lab
from rllib_m4mr.lab.trials.trace_playback import congested_example, play_trace
from support.lab_checks import need_lab

pytestmark = pytest.mark.lab


def test_where_replay_says_that_shortest_paths_lose_the_default_delivers_more(tmp_path):
    need_lab()
    trace, streams = congested_example(6)
    network = tmp_path / "network.csv"
    rows = "".join(f"{u},{v},4,1\n" for u, v in trace.topology.links)
    network.write_text(f"u,v,capacity_mbps,delay_ms\n{rows}")
    shortest = replay(trace, streams, methods="spt").methods["spt"]
    with Lab(LabPlan(topology=str(network))) as lab:
        routed = lab.run(play_trace, trace, streams, 2)
        pinned = lab.run(play_trace, trace, streams, 2, [step.trees for step in shortest.steps])
    assert shortest.loss > 0.15
    # How close the counted loss comes to replay's is left to benchmarks/lab.py.
    assert routed["loss"] < pinned["loss"]
