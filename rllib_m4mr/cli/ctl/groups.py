"""`m4mr ctl groups`, `receivers` and `why`."""

from ipaddress import ip_address
from typing import Annotated, Any

import typer

from rllib_m4mr.cli.ctl.session import CtlSession
from rllib_m4mr.cli.ctl.text import number, percent, print_table, printable
from rllib_m4mr.cli.exit_codes import EXIT_FAILURE

JsonObject = dict[str, Any]


def parse_address(text: str) -> str:
    """Return an IP address as the API spells it."""
    try:
        return str(ip_address(text))
    except ValueError:
        raise typer.BadParameter(f"{text!r} is no IP address.") from None


AddressArgument = Annotated[
    str, typer.Argument(parser=parse_address, metavar="ADDRESS", help="The group's address.")
]
SourceOption = Annotated[
    str | None, typer.Option(help="Where the stream enters, as SWITCH or SWITCH:PORT.")
]
ReceiversOption = Annotated[
    str | None,
    typer.Option(help="Who gets it besides the hosts that join, such as s2,s4:1."),
]
MaxDelayOption = Annotated[
    float | None, typer.Option(help="A bound on the delay to each receiver.")
]
VlanOption = Annotated[
    int | None, typer.Option(help="The group's VLAN, or 0 for priority-tagged frames.")
]

app = typer.Typer()


@app.callback(invoke_without_command=True)
def list_groups(context: typer.Context) -> None:
    """List the streams, or set or delete a static group."""
    if context.invoked_subcommand is None:
        session: CtlSession = context.obj
        session.show(session.get("groups"), _print_groups)


@app.command("set")
def set_group(
    context: typer.Context,
    address: AddressArgument,
    source: SourceOption = None,
    receivers: ReceiversOption = None,
    vlan: VlanOption = None,
    rate_mbps: Annotated[
        float | None, typer.Option(help="The source's rate. `reservations set` reserves it.")
    ] = None,
    max_delay_ms: MaxDelayOption = None,
) -> None:
    """Add a static group, or change the given parts of one. Empty text removes the hosts."""
    session: CtlSession = context.obj
    group = static_group(session, address) or {}
    group |= given_settings(
        source, receivers, vlan=vlan, rate_mbps=rate_mbps, max_delay_ms=max_delay_ms
    )
    session.show(session.request("PUT", "groups", address, body=group), _print_groups)


@app.command("delete")
def delete_group(context: typer.Context, address: AddressArgument) -> None:
    """Delete a static group. Hosts that have joined stay joined."""
    session: CtlSession = context.obj
    session.show(session.request("DELETE", "groups", address), lambda *_: print("Deleted."))


def receivers(
    context: typer.Context,
    address: Annotated[
        str | None,
        typer.Argument(parser=parse_address, metavar="[ADDRESS]", help="Default: every group."),
    ] = None,
) -> None:
    """List the receivers by host and port."""
    session: CtlSession = context.obj
    rows = [row for row in session.get("receivers") if address in (None, row["address"])]
    session.show(rows, _print_receivers)


def why(
    context: typer.Context,
    address: AddressArgument,
    host: Annotated[
        str, typer.Argument(parser=parse_address, metavar="HOST_IP", help="The receiving host.")
    ],
) -> None:
    """Trace a stream to a host, or name what is wrong. Exits 0 if it is served, and 1 if not."""
    session: CtlSession = context.obj
    answer = session.get("why", address, host)
    session.show(answer, _print_diagnosis)
    if not answer["served"]:
        raise typer.Exit(EXIT_FAILURE)


def static_group(session: CtlSession, address: str) -> JsonObject | None:
    """Return the static group at an address as a request would give it, if there is one."""
    return next((row for row in session.get("static-groups") if row["address"] == address), None)


def given_settings(source: str | None, receivers: str | None, **others: object) -> JsonObject:
    """Return the parts of a static group that the command line gives. None is one left out."""
    settings = {key: value for key, value in others.items() if value is not None}
    if source is not None:
        settings["source"] = _endpoint(source) if source else None
    if receivers is not None:
        settings["receivers"] = [_endpoint(name) for name in receivers.split(",") if name.strip()]
    return settings


def losses_of(session: CtlSession, streams: list[JsonObject]) -> list[float | None]:
    """Return the measured loss of each row of `/api/groups`, or None where there is none."""
    losses = {_stream_key(tree): tree["measured_loss"] for tree in session.get("trees")}
    return [losses.get(_stream_key(stream)) for stream in streams]


def describe_state(session: CtlSession, stream: JsonObject) -> str:
    """Return the most pressing thing to say of a row of `/api/groups`."""
    if stream["source"] is None:
        return "no source"
    if stream["refusal"]:
        return f"refused: {stream['refusal']}"
    if stream["waiting_for"]:
        return f"waiting: {' '.join(stream['waiting_for'])}"
    if stream["unreachable"]:
        return f"can't reach {_labels(session, stream['unreachable'])}"
    if not stream["installed"]:
        return "changing"
    if stream["unenforced"]:
        return f"not enforced: {' '.join(stream['unenforced'])}"
    return "installed" if stream["receivers"] else "no receivers"


def _endpoint(text: str) -> JsonObject:
    node, _, port = text.strip().rpartition(":")
    if node and port.isdecimal():
        return {"node": node, "port": int(port)}
    return {"node": text.strip()}


def _stream_key(row: JsonObject) -> tuple[object, ...]:
    return row["address"], row["source"], row["sender"], row["vlan"]


def _labels(session: CtlSession, nodes: list[str]) -> str:
    return ",".join(str(session.label(node)) for node in nodes)


def _print_groups(session: CtlSession, streams: list[JsonObject]) -> None:
    rows = [
        (
            stream["address"],
            stream["vlan"],
            "static" if stream["static"] else "learned",
            session.label(stream["source"]),
            stream["sender"],
            number(stream["rate_mbps"]),
            number(stream["reserved_mbps"] or None),
            percent(loss),
            _labels(session, stream["receivers"]),
            describe_state(session, stream),
        )
        for stream, loss in zip(streams, losses_of(session, streams), strict=True)
    ]
    headings = ("ADDRESS", "VLAN", "KIND", "SOURCE", "SENDER", "MBIT/S", "RESERVED", "LOSS")
    print_table((*headings, "RECEIVERS", "STATE"), rows, "There are no groups.")


def _describe_filter(receiver: JsonObject) -> str:
    senders = ",".join(receiver["senders"])
    if not receiver["excluding"]:
        return senders
    return f"all but {senders}" if senders else "any"


def _print_receivers(session: CtlSession, receiver_rows: list[JsonObject]) -> None:
    rows = [
        (
            receiver["address"],
            receiver["host"],
            receiver["mac"],
            session.label(receiver["node"]),
            receiver["port"],
            receiver["vlan"],
            receiver["kind"],
            _describe_filter(receiver),
            receiver["ignored"],
        )
        for receiver in receiver_rows
    ]
    headings = ("ADDRESS", "HOST", "MAC", "SWITCH", "PORT", "VLAN", "KIND", "SENDERS", "IGNORED")
    print_table(headings, rows, "There are no receivers.")


def _print_diagnosis(session: CtlSession, answer: JsonObject) -> None:
    verdict = "Served" if answer["served"] else f"Not served ({answer['cause']})"
    print(printable(f"{verdict}: {answer['explanation']}"))
    rows = [(session.label(hop["node"]), hop["in_port"], hop["out_port"]) for hop in answer["path"]]
    if rows:
        print_table(("SWITCH", "IN PORT", "OUT PORT"), rows, "")
