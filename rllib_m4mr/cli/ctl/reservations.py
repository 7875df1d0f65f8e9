"""`m4mr ctl reservations`."""

from typing import Annotated

import typer

from rllib_m4mr.cli.ctl import groups
from rllib_m4mr.cli.ctl.session import CtlSession
from rllib_m4mr.cli.ctl.text import number, percent, print_table

app = typer.Typer()


@app.callback(invoke_without_command=True)
def list_reservations(context: typer.Context) -> None:
    """List the reservations, or set or delete one."""
    if context.invoked_subcommand is None:
        session: CtlSession = context.obj
        streams = [
            row for row in session.get("groups") if row["terms"] and row["terms"]["reserved"]
        ]
        session.show(streams, _print_reservations)


@app.command("set")
def set_reservation(
    context: typer.Context,
    address: groups.AddressArgument,
    rate_mbps: Annotated[float, typer.Argument(help="The rate to reserve, in Mbit/s.")],
    priority: Annotated[
        int | None, typer.Option(help="Its rank. A higher one may displace a lower one.")
    ] = None,
    max_delay_ms: groups.MaxDelayOption = None,
    source: groups.SourceOption = None,
    receivers: groups.ReceiversOption = None,
    vlan: groups.VlanOption = None,
) -> None:
    """Reserve a rate for a static group, or with --source for a new one. Exits 1 if refused."""
    from rllib_m4mr.envs import InputError

    session: CtlSession = context.obj
    group = groups.static_group(session, address) or {}
    group |= groups.given_settings(
        source,
        receivers,
        vlan=vlan,
        reserved=True,
        rate_mbps=rate_mbps,
        priority=priority,
        max_delay_ms=max_delay_ms,
    )
    if not group.get("source"):
        raise InputError(f"{address} has no static source. Give --source SWITCH:PORT.")
    session.show(session.request("PUT", "groups", address, body=group), _print_reservations)


@app.command("delete")
def delete_reservation(context: typer.Context, address: groups.AddressArgument) -> None:
    """Release a reservation. The group stays, and is carried as any other."""
    from rllib_m4mr.envs import InputError

    session: CtlSession = context.obj
    group = groups.static_group(session, address)
    if not (group and group.get("reserved")):
        raise InputError(f"{address} has no reservation. `m4mr ctl reservations` lists them.")
    for key in ("reserved", "rate_mbps", "priority"):
        group.pop(key, None)
    answer = session.request("PUT", "groups", address, body=group)
    session.show(answer, lambda *_: print("Released."))


def _print_reservations(session: CtlSession, streams: list[groups.JsonObject]) -> None:
    rows = [
        (
            stream["address"],
            stream["vlan"],
            session.label(stream["source"]),
            number(stream["terms"]["rate_mbps"]),
            number(stream["reserved_mbps"]),
            number(stream["rate_mbps"]),
            stream["terms"]["priority"],
            number(stream["terms"]["max_delay_ms"]),
            "yes" if stream["metered"] else "no",
            percent(loss),
            groups.describe_state(session, stream),
        )
        for stream, loss in zip(streams, groups.losses_of(session, streams), strict=True)
    ]
    headings = ("ADDRESS", "VLAN", "SOURCE", "ASKED", "RESERVED", "SENDING", "PRIORITY", "MAX MS")
    print_table((*headings, "METERED", "LOSS", "STATE"), rows, "There are no reservations.")
