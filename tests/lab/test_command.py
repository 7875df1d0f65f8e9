"""`m4mr lab` as a user runs it."""

import json
import os
import signal
import time
from contextlib import suppress

import psutil
import pytest

from support.lab_checks import assert_perfect, need_lab, run_m4mr, start_lab

pytestmark = pytest.mark.lab


@pytest.fixture(scope="module", autouse=True)
def lab_requirements():
    need_lab()


@pytest.mark.ray
def test_a_trained_policy_delivers_over_the_tree_that_route_prints(trained_run, tmp_path):
    snapshots = tmp_path / "snapshots.csv"
    run_m4mr("simulate", "paper", "--count", 12, "--out", snapshots)
    group = "--source", "12", "--receivers", "2,4,11", "--method", "policy", "--json"
    policy = "--policy", trained_run / "policy.m4mr"
    routed = run_m4mr("route", snapshots, *group, *policy)
    expected = json.loads(routed.stdout.splitlines()[-1])

    played = run_m4mr("lab", "--snapshots", snapshots, *group, *policy)

    report = json.loads(played.stdout)
    assert (report["switches"], report["sent"], report["method"]) == (14, 500, "policy")
    assert_perfect(report, ["2", "4", "11"])
    assert len(report["others"]) == 11
    assert sorted(report["links"]) == sorted(expected["links"])


def test_a_lossy_link_shows_in_the_table(tmp_path):
    topology = tmp_path / "pair.csv"
    topology.write_text("u,v,capacity_mbps,delay_ms\n[b],x,10,1\n")
    options = "--source", "x", "--receivers", "[b]", "--loss", "x,[b]=0.1", "--method", "spt"
    printed = run_m4mr("lab", "--topology", topology, *options).stdout
    row = next(line for line in printed.splitlines() if "│ [b]" in line)
    received, lost, duplicated = map(int, row.split("│")[2:5])
    assert (received + lost, duplicated) == (500, 0)
    assert 25 <= lost <= 75  # The controller's probes take some of the drops.


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--scenario", "delivr"], "'deliver'"),
        (["--policy", "absent.m4mr"], "absent.m4mr"),
        (["--stay", "--scenario", "join"], "Leave one out"),
        (["--seconds", "5"], "--packets"),
        (["--record", __file__], "exists"),
        (["--record", f"{__file__}/below.csv"], "Can't write"),
    ],
)
def test_bad_input_is_explained(m4mr, arguments, message):
    result = m4mr("lab", *arguments)
    assert result.code == 2
    assert message in result.err


def living(processes):
    """The names of those that have not ended."""
    names = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                names.append(process.name())
    return names


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "kill"])
def test_nothing_is_left_however_it_ends(ending, tmp_path):
    interfaces = set(psutil.net_if_stats())
    with start_lab("--packets", 30000, env=os.environ | {"TMPDIR": str(tmp_path)}) as lab:
        try:
            started = []
            # Mininet gives each of the 14 hosts and 14 switches a shell.
            while living(started).count("bash") < 28:
                assert lab.poll() is None
                time.sleep(0.1)
                started = psutil.Process(lab.pid).children(recursive=True)
            assert {"ovs-vswitchd", "ryu-manager"} <= set(living(started))
            assert set(psutil.net_if_stats()) == interfaces
        finally:
            lab.send_signal(ending)
    # Far less than the minute that the stream would take.
    for _ in range(200):
        if not living(started):
            break
        time.sleep(0.1)
    assert living(started) == []
    assert list(tmp_path.iterdir()) == []
