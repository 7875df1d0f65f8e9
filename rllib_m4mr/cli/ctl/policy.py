"""`m4mr ctl policy`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from rllib_m4mr.cli.ctl.session import CtlSession
from rllib_m4mr.cli.ctl.text import print_table

# The fields of `/api/status` that are about the router.
ROUTER_FIELDS = ("method", "policy", "ready", "fallback")

app = typer.Typer()


@app.callback(invoke_without_command=True)
def show_policy(context: typer.Context) -> None:
    """Show the method and the policy in use, or swap in another policy."""
    if context.invoked_subcommand is None:
        session: CtlSession = context.obj
        _show_router(session, session.get("status"))


@app.command("set")
def set_policy(
    context: typer.Context,
    file: Annotated[
        Path, typer.Argument(exists=True, dir_okay=False, help="A policy from `m4mr export`.")
    ],
) -> None:
    """Swap in a policy. The old one routes meanwhile, and stays if this one fails."""
    session: CtlSession = context.obj
    _show_router(session, session.request("PUT", "policy", body=file.read_bytes()))


def _show_router(session: CtlSession, status: dict[str, Any]) -> None:
    session.show({field: status[field] for field in ROUTER_FIELDS}, _print_router)


def _print_router(_: CtlSession, router: dict[str, Any]) -> None:
    rows = [("Method", router["method"]), ("Policy", router["policy"])]
    if router["fallback"]:
        rows.append(("Warning", router["fallback"]))
    print_table((), rows, "")
