"""`m4mr ctl drains`."""

from typing import Annotated, Any

import typer

from rllib_m4mr.cli.ctl.session import CtlSession
from rllib_m4mr.cli.ctl.text import print_table
from rllib_m4mr.cli.exit_codes import EXIT_FAILURE

SwitchArgument = Annotated[str, typer.Argument(help="A switch, or one end of a link.")]
OtherEndArgument = Annotated[str | None, typer.Argument(help="The link's other end.")]

app = typer.Typer()


@app.callback(invoke_without_command=True)
def list_drains(context: typer.Context) -> None:
    """List what is drained, or drain or restore a switch or a link."""
    if context.invoked_subcommand is None:
        session: CtlSession = context.obj
        session.show(session.get("drains"), _print_drains)


@app.command("set")
def set_drain(
    context: typer.Context, switch: SwitchArgument, other_end: OtherEndArgument = None
) -> None:
    """Move the streams off a switch or a link. Exits 1 unless it is then safe to unplug."""
    session: CtlSession = context.obj
    nodes = [switch] if other_end is None else [switch, other_end]
    drains = session.request("PUT", "drains", *nodes)
    session.show(drains, _print_drains)
    if not all(drain["safe"] for drain in drains):
        raise typer.Exit(EXIT_FAILURE)


@app.command("delete")
def delete_drain(
    context: typer.Context, switch: SwitchArgument, other_end: OtherEndArgument = None
) -> None:
    """Put a switch or a link back in service."""
    session: CtlSession = context.obj
    nodes = [switch] if other_end is None else [switch, other_end]
    session.show(session.request("DELETE", "drains", *nodes), lambda *_: print("Back in service."))


def _describe_obstacles(session: CtlSession, drain: dict[str, Any]) -> str:
    sentences = [f"{address} is moving." for address in drain["moving"]]
    sentences += [f"{group['address']}: {group['reason']}" for group in drain["blocked"]]
    sentences += [f"Switch {session.label(node)} has yet to connect." for node in drain["unread"]]
    return " ".join(sentences)


def _print_drains(session: CtlSession, drains: list[dict[str, Any]]) -> None:
    rows = [
        (
            "-".join(str(session.label(node)) for node in drain["nodes"]),
            "yes" if drain["safe"] else "no",
            _describe_obstacles(session, drain),
        )
        for drain in drains
    ]
    print_table(("DRAINED", "SAFE TO UNPLUG", "WHY NOT"), rows, "Nothing is drained.")
