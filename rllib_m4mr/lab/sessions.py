"""The three uses of `m4mr lab`, as seen from outside the namespaces."""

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
from rllib_m4mr.lab.sandbox import FOLDER, Lab
from rllib_m4mr.lab.trials import lasting
from rllib_m4mr.lab.trials.scenarios import Report, find_scenario

RECORD_S = 120.0
MAX_RECORDED = 100_000


def play(plan: LabPlan, scenario: str, packets: int | None, load: float, seed: int) -> Report:
    function = find_scenario(scenario)
    with Lab(plan) as lab:
        lab.run(lasting.play_matrices, load, seed)
        return {"scenario": scenario} | lab.run(function, *([packets] if packets else []))


def keep_up(
    plan: LabPlan, load: float, seed: int, seconds: float | None, out: Path | None, port: int | None
) -> None:
    """Plays traffic until the time is up or Ctrl-C. Records to `out`; the page is on `port`."""
    console = _console()
    if out:
        _check_writable(out)
        plan = plan.model_copy(update={"controller": {"record": {"keep": MAX_RECORDED}}})
    seconds = seconds or (RECORD_S if port is None else math.inf)
    with Lab(plan, port) as lab:
        lab.run(lasting.play_matrices, load, seed)
        if port is not None:
            _welcome(console, lab)
        with suppress(KeyboardInterrupt):
            how_long = "until Ctrl-C" if seconds == math.inf else f"for {seconds:g} s"
            console.print(f"{'Recording' if out else 'Running'} {how_long}.")
            deadline = time.monotonic() + seconds
            while (left := deadline - time.monotonic()) > 0:
                time.sleep(min(left, 60))
        if out:
            snapshots = lab.run(lasting.recorded)
            write_snapshots(snapshots, out)
            console.print(f"Wrote {len(snapshots)} snapshots to {out}.")


def show(report: Report) -> None:
    console = _console()
    console.print(
        f"{report['scenario']}: {report['sent']} packets from {report['source']} over "
        f"{report['switches']} switches, routed by {report['method']}"
    )
    table = Table("Receiver", "Received", "Lost", "Duplicated", "Outage (ms)")
    for node, counts in report["receivers"].items():
        values = (counts[key] for key in ("received", "lost", "duplicated"))
        table.add_row(node, *map(str, values), f"{counts['outage_ms']:.0f}")
    console.print(table)
    console.print(f"Packets at other hosts: {sum(report['others'].values())}")
    console.print("Tree in the switches:", ", ".join(f"{u} → {v}" for u, v in report["links"]))
    for reason in report["reroutes"]:
        console.print("Re-routed:", reason)
    keys = list(report)
    for key in keys[keys.index("reroutes") + 1 :]:  # What only this scenario reports.
        console.print(f"{key}: {report[key]}")


def _welcome(console: Console, lab: Lab) -> None:
    table = Table("Node", "Switch", "Host", "Address")
    for row in lab.run(lasting.hosts):
        table.add_row(*row)
    console.print(table)
    console.print("A stream runs to", lab.run(lasting.play_group))
    console.print(f"Live page: {lab.url}")
    console.print("A shell in the lab: sudo", shlex.join([*lab.shell_command(), "bash"]))
    console.print("There, try:")
    console.print("  ip netns exec h1 iperf -s -u -B 239.1.1.1")
    console.print("  ip link set s1-eth2 down")
    console.print("  ovs-ofctl -O OpenFlow13 dump-flows s1")
    console.print(f"  tail -f {FOLDER}/controller.log")


def _check_writable(out: Path) -> None:
    """Now, and not when the recording would be lost."""
    if out.exists():
        raise InputError(f"{out} exists. Remove it, or record to another file.")
    write_snapshots([Snapshot.from_readings([("u", "v", 0, 0, 0)])], out)
    out.unlink()


def _console() -> Console:
    return Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
