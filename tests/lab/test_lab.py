import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from rllib_m4mr.lab.sandbox import UNSHARE, missing_requirements
from support.needs import need

pytestmark = pytest.mark.lab
M4MR = [sys.executable, "-m", "rllib_m4mr"]
FAULTS = Path(__file__).parents[1] / "support/lab_faults.py"
PERFECT = {"received": 500, "lost": 0, "duplicated": 0, "outage_ms": 0}


@pytest.fixture(scope="module", autouse=True)
def lab_requirements():
    missing = missing_requirements()
    need(not missing, " ".join(missing))


def m4mr(*args, status=0):
    result = subprocess.run([*M4MR, *map(str, args)], capture_output=True, text=True)
    assert result.returncode == status, result.stderr
    return result


@pytest.mark.ray
def test_a_trained_policy_delivers_over_the_tree_that_route_prints(trained_run, tmp_path):
    snapshots = tmp_path / "snapshots.csv"
    m4mr("simulate", "paper", "--count", 12, "--out", snapshots)
    group = "--source", "12", "--receivers", "2,4,11", "--method", "policy", "--json"
    policy = "--policy", trained_run / "policy.m4mr"
    routed = m4mr("route", snapshots, *group, *policy)
    expected = json.loads(routed.stdout.splitlines()[-1])

    played = m4mr("lab", "--snapshots", snapshots, *group, *policy)

    report = json.loads(played.stdout)
    assert (report["switches"], report["sent"], report["method"]) == (14, 500, "policy")
    assert report["receivers"] == dict.fromkeys(["2", "4", "11"], PERFECT)
    assert list(report["others"].values()) == [0] * 11
    assert sorted(report["links"]) == sorted(expected["links"])


def test_any_names_work_and_a_link_missing_from_the_snapshot_is_unused(tmp_path):
    snapshots = tmp_path / "snapshots.csv"
    rows = ["t0,São Paulo,b c,90,1,0", "t1,São Paulo,$x,9,1,0", "t1,$x,b c,9,1,0"]
    snapshots.write_text("\n".join(["snapshot,u,v,bw_mbps,delay_ms,loss", *rows]), "utf-8")
    group = "--source", "São Paulo", "--receivers", "b c"
    report = json.loads(m4mr("lab", "--snapshots", snapshots, *group, "--json").stdout)
    assert report["receivers"] == {"b c": PERFECT}
    assert report["others"] == {"São Paulo": 0, "$x": 0}
    assert sorted(report["links"]) == [["$x", "b c"], ["São Paulo", "$x"]]


def play_fault(scenario, folder):
    """On a triangle, for the group a → {b}, whose tree is the link a-b."""
    snapshots = folder / "triangle.csv"
    rows = ["snapshot,u,v,bw_mbps,delay_ms,loss", "t,a,b,90,1,0", "t,a,c,9,1,0", "t,b,c,9,1,0"]
    snapshots.write_text("\n".join(rows))
    command = [*UNSHARE, sys.executable, FAULTS, scenario, snapshots]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def test_the_report_shows_duplicates_and_strays(tmp_path):
    report = play_fault("leak", tmp_path)
    assert report["receivers"] == {"b": PERFECT | {"duplicated": 500}}
    assert report["others"] == {"a": 0, "c": 500}


def test_a_switch_that_is_short_of_processor_time_loses_nothing(tmp_path):
    assert play_fault("stall", tmp_path)["receivers"] == {"b": PERFECT}


def test_the_switches_get_a_new_tree_when_a_link_fails(tmp_path):
    report = play_fault("cut", tmp_path)
    assert report["receivers"] == {"b": PERFECT}
    assert sorted(report["links"]) == [["a", "c"], ["c", "b"]]


def test_a_switch_that_reconnects_loses_our_stale_flows_and_keeps_other_apps(tmp_path):
    report = play_fault("reconnect", tmp_path)
    assert report["receivers"] == {"b": PERFECT}
    assert sorted(report["links"]) == [["a", "b"], ["b", "a"]]


@pytest.mark.parametrize(
    ("args", "message"),
    [(["--scenario", "delivr"], "'deliver'"), (["--policy", "absent.m4mr"], "absent.m4mr")],
)
def test_bad_input_is_explained(args, message):
    result = m4mr("lab", *args, status=2)
    assert message in result.stderr
    assert "Traceback" not in result.stderr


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
    with subprocess.Popen(
        [*M4MR, "lab", "--packets", "30000"],
        env=os.environ | {"TMPDIR": str(tmp_path)},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as lab:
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
