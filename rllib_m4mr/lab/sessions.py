"""The three uses of `m4mr lab`: play a scenario, record, or stay up to be explored.

This module runs outside the lab's namespaces.
"""

import math
import shlex
import time
from contextlib import suppress
from pathlib import Path

from rich.console import Console
from rich.table import Table

from rllib_m4mr.collectors import write_snapshots
from rllib_m4mr.envs import InputError, Snapshot
from rllib_m4mr.lab.plan import LabPlan
from rllib_m4mr.lab.sandbox import LAB_FOLDER, Lab
from rllib_m4mr.lab.trials import background, queries
from rllib_m4mr.lab.trials.reports import LabReport
from rllib_m4mr.lab.trials.scenarios import find_scenario

DEFAULT_RECORD_S = 120.0
MAX_RECORDED_SNAPSHOTS = 100_000
# `time.sleep` can't take infinity, so a long wait is made of sleeps of this length.
MAX_SLEEP_S = 60


def play_scenario(
    plan: LabPlan, scenario: str, packets: int | None, load: float, seed: int
) -> LabReport:
    """Plays a scenario in a new lab.

    Args:
        plan: The lab to build.
        scenario: The scenario's name.
        packets: The length of its stream. None means the scenario's own default.
        load: Multiplies the background traffic. 0 means none.
        seed: Fixes the background traffic.

    Returns:
        The scenario's report, whose keys docs/lab.md describes.

    Raises:
        InputError: If there is no such scenario, or the plan is bad.
        LabError: If the lab itself fails.
    """
    function = find_scenario(scenario)
    arguments = [packets] if packets else []
    with Lab(plan) as lab:
        lab.run(background.start_traffic, load, seed)
        return {"scenario": scenario} | lab.run(function, *arguments)


def keep_running(
    plan: LabPlan, load: float, seed: int, seconds: float | None, out: Path | None, port: int | None
) -> None:
    """Keeps a lab running under background traffic, until the time is up or Ctrl-C.

    Args:
        plan: The lab to build.
        load: Multiplies the background traffic. 0 means none.
        seed: Fixes the background traffic.
        seconds: How long to run. None means `DEFAULT_RECORD_S`, or with a `port`, no limit.
        out: A new file for the snapshots that the controller measured, or None.
        port: The port of the live page, or None. With one, the lab also runs a stream, and prints
            how to explore it.

    Raises:
        InputError: If the plan is bad, or `out` exists or can't be written.
        LabError: If the lab itself fails.
    """
    console = _plain_console()
    if out:
        _check_writable(out)
        sections = {"record": {"keep": MAX_RECORDED_SNAPSHOTS}}
        plan = plan.model_copy(update={"controller": sections})
    if not seconds:
        seconds = DEFAULT_RECORD_S if port is None else math.inf
    with Lab(plan, port) as lab:
        lab.run(background.start_traffic, load, seed)
        if port is not None:
            _start_exploring(console, lab)
        with suppress(KeyboardInterrupt):
            activity = "Recording" if out else "Running"
            duration = "until Ctrl-C" if seconds == math.inf else f"for {seconds:g} s"
            console.print(f"{activity} {duration}.")
            _sleep(seconds)
        if out:
            snapshots = lab.run(queries.recorded_snapshots)
            write_snapshots(snapshots, out)
            console.print(f"Wrote {len(snapshots)} snapshots to {out}.")


def print_report(report: LabReport) -> None:
    """Prints a scenario's report for a person to read."""
    console = _plain_console()
    console.print(
        f"{report['scenario']}: {report['sent']} packets from {report['source']} over "
        f"{report['switches']} switches, routed by {report['method']}"
    )
    if report["fallback"]:
        console.print("Warning:", report["fallback"])
    table = Table("Receiver", "Received", "Lost", "Duplicated", "Outage (ms)")
    for node, counts in report["receivers"].items():
        packet_counts = [str(counts[key]) for key in ("received", "lost", "duplicated")]
        table.add_row(node, *packet_counts, f"{counts['outage_ms']:.0f}")
    console.print(table)
    console.print(f"Packets at other hosts: {sum(report['others'].values())}")
    console.print("Tree in the switches:", ", ".join(f"{u} → {v}" for u, v in report["links"]))
    for reason in report["reroutes"]:
        console.print("Re-routed:", reason)
    # "reroutes" is the last key that all scenarios share.
    keys = list(report)
    scenario_keys = keys[keys.index("reroutes") + 1 :]
    for key in scenario_keys:
        console.print(f"{key}: {report[key]}")


def _start_exploring(console: Console, lab: Lab) -> None:
    """Starts a stream to look at, and prints the hosts and some commands to try."""
    table = Table("Node", "Switch", "Host", "Address")
    for row in lab.run(queries.list_hosts):
        table.add_row(*row)
    console.print(table)
    stream_description = lab.run(background.start_stream)
    console.print("A stream runs to", stream_description)
    console.print(f"Live page: {lab.url}")
    console.print("A shell in the lab: sudo", shlex.join([*lab.shell_command(), "bash"]))
    console.print("There, try:")
    console.print("  ip netns exec h1 iperf -s -u -B 239.1.1.1")
    console.print("  ip link set s1-eth2 down")
    console.print("  ovs-ofctl -O OpenFlow13 dump-flows s1")
    console.print(f"  tail -f {LAB_FOLDER}/controller.log")


def _sleep(seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while (remaining_s := deadline - time.monotonic()) > 0:
        time.sleep(min(remaining_s, MAX_SLEEP_S))


def _check_writable(out: Path) -> None:
    """Tries the file now, since a failure at the end would lose the recording."""
    if out.exists():
        raise InputError(f"{out} exists. Remove it, or record to another file.")
    placeholder = Snapshot.from_readings([("u", "v", 0, 0, 0)])
    write_snapshots([placeholder], out)
    out.unlink()


def _plain_console() -> Console:
    return Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
