"""`m4mr ctl status`, `switches` and `links`."""

from typing import Any

import typer

from rllib_m4mr.cli.ctl.session import CtlSession
from rllib_m4mr.cli.ctl.text import number, percent, print_table


def status(context: typer.Context) -> None:
    """Show the controller's role, its router and its warnings."""
    session: CtlSession = context.obj
    session.show(session.get("status"), _print_status)


def switches(context: typer.Context) -> None:
    """List the switches and their host ports."""
    session: CtlSession = context.obj
    session.show(session.get("switches"), _print_switches)


def links(context: typer.Context) -> None:
    """List each direction of each cable, with its load and its reservations."""
    session: CtlSession = context.obj
    session.show(session.get("links"), _print_links)


def _print_status(session: CtlSession, state: dict[str, Any]) -> None:
    rows = [
        ("Controller", session.client.url),
        ("Role", state["role"]),
        ("Router", state["method"] if state["ready"] else f"{state['method']} (starting)"),
        ("Policy", state["policy"]),
        ("Switches", f"{state['switches']} connected"),
        ("Links", f"{state['links']} up"),
        ("Re-routes", state["reroutes"]),
        *(("Warning", warning) for warning in state["warnings"]),
    ]
    print_table((), rows, "")


def _print_switches(session: CtlSession, switch_rows: list[dict[str, Any]]) -> None:
    rows = [
        (
            session.label(switch["node"]),
            switch["node"],
            "connected" if switch["connected"] else "not connected",
            ",".join(map(str, switch["host_ports"])),
        )
        for switch in switch_rows
    ]
    print_table(("SWITCH", "NODE", "STATE", "HOST PORTS"), rows, "No switch has connected.")


def _cables_of(link: dict[str, Any]) -> list[dict[str, Any]]:
    """A lone cable's figures are the link's, which also has them while it is down."""
    cables = link["cables"]
    if len(cables) > 1:
        return cables
    return [{**link, "ports": cables[0]["ports"] if cables else (None, None)}]


def _print_links(session: CtlSession, link_rows: list[dict[str, Any]]) -> None:
    rows = []
    for link in link_rows:
        ends = (session.label(link["u"]), session.label(link["v"]))
        for cable in _cables_of(link):
            for side in (0, 1):
                rows.append(
                    (
                        ends[side],
                        ends[1 - side],
                        link["status"][side],
                        number(cable["capacity_mbps"]),
                        number(cable["load_mbps"][side]),
                        number(cable["reserved_mbps"][side]),
                        number(cable["delay_ms"]),
                        percent(cable["loss"]),
                        cable["ports"][side],
                    )
                )
    headings = (
        "FROM",
        "TO",
        "STATUS",
        "MBIT/S",
        "LOAD",
        "RESERVED",
        "DELAY MS",
        "LOSS",
        "OUT PORT",
    )
    print_table(headings, rows, "No link has been found.")
