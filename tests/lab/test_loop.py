"""From a recording in the lab, through a sweep, into a running controller."""

import json
import re
import shlex
import signal
import subprocess
from http.client import HTTPConnection

import pytest

from rllib_m4mr import ray_session
from rllib_m4mr.collectors import read_snapshots
from rllib_m4mr.collectors.topologies.paper_network import LINKS
from rllib_m4mr.lab.plan import LabPlan
from rllib_m4mr.lab.sandbox import Lab
from rllib_m4mr.lab.trials import scenarios
from support import lab_faults
from support.lab_checks import assert_perfect, need_lab, start_lab

pytestmark = [pytest.mark.lab, pytest.mark.ray]
TINY_GRID = """
fixed: {steps: 512, learning_starts: 128, channels: 2, hidden: [16], remix_pool: 512}
vary: {lr: [1e-3]}
stop_early: false
"""


def explore_and_record(recording):
    """Stays in a lab until its page has shown a dozen different states, then presses Ctrl-C."""
    options = "--stay", "--port", 0, "--record", recording
    with start_lab(*options, stdout=subprocess.PIPE, text=True) as staying:
        try:
            printed = ""
            while "until Ctrl-C" not in printed:
                printed += staying.stdout.readline() or pytest.fail(printed)
            *shell, _ = shlex.split(re.search("sudo (.*)", printed)[1])
            address = [*shell, *shlex.split("ip netns exec h12 ip address")]
            assert "10.0.0.12" in subprocess.check_output(address, text=True)
            states = set()
            while len(states) < 12:
                connection = HTTPConnection(re.search("http://(.*)", printed)[1], timeout=60)
                connection.request("GET", "/api/links")
                states.add(tuple(link["bw_mbps"] for link in json.load(connection.getresponse())))
                connection.close()
                with pytest.raises(subprocess.TimeoutExpired):
                    staying.wait(0.5)
        finally:
            staying.send_signal(signal.SIGINT)
        assert "Wrote" in staying.stdout.read()


def test_a_policy_swept_on_a_recording_routes_in_a_running_controller(m4mr, tmp_path):
    need_lab()
    recording = tmp_path / "recorded.csv"
    grid = tmp_path / "grid.yaml"
    out = tmp_path / "sweep"
    explore_and_record(recording)
    readings = [row for snapshot in read_snapshots(recording) for row in snapshot.readings()]
    busy = {(u, v) for u, v, bw_mbps, *_ in readings if bw_mbps < 0.9 * LINKS[u, v][0]}
    assert len(busy) > 10  # More than the stream's own tree.

    grid.write_text(TINY_GRID)
    group = "--source", "12", "--receivers", "2,4,11"
    with ray_session(cpus=1):  # The sweep's own Ray would also start a dashboard.
        swept = m4mr("sweep", grid, "--snapshots", recording, *group, "--out", out)
    assert swept.code == 0, swept.err
    policy = out / "best/policy.m4mr"
    routed = m4mr("route", recording, *group, "--method", "policy", "--policy", policy, "--json")
    expected = json.loads(routed.out.splitlines()[-1])["links"]

    # On the recording's last snapshot, so that the tree shows which policy chose it.
    with Lab(LabPlan(snapshots=recording, method="policy")) as lab:
        before = lab.run(lab_faults.api, "status")
        during = lab.run(lab_faults.swap_policy, policy.read_bytes())
        after = lab.run(lab_faults.api, "status")
        afterwards = lab.run(scenarios.deliver)
    assert after["policy"] != before["policy"]
    assert_perfect(during, ["2", "4", "11"])
    assert_perfect(afterwards, ["2", "4", "11"])
    assert set(afterwards["links"]) == set(map(tuple, expected))
