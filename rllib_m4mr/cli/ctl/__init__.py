"""`m4mr ctl`: a client for the controller's API. docs/operating.md describes it.

As everywhere in the command line, what is slow to import is imported when a command runs.
"""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from rllib_m4mr.cli.ctl import drains, groups, network, policy, reservations
from rllib_m4mr.cli.ctl.locating import ConnectionOptions
from rllib_m4mr.cli.ctl.session import CtlSession
from rllib_m4mr.cli.options import JsonOption


class _OptionsAnywhere(TyperGroup):
    """Lets the options of `ctl` itself come after a subcommand too, as in `ctl links --json`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        options: dict[str, Any] = {name: param for param in self.params for name in param.opts}
        own = []
        others = []
        words = iter(args)
        for word in words:
            name, equals, _ = word.partition("=")
            if word == "--":
                others += [word, *words]
            elif name not in options:
                others.append(word)
            elif options[name].is_flag or equals:
                own.append(word)
            elif (value := next(words, None)) is not None:
                own += [word, value]
            else:
                return super().parse_args(ctx, [word])  # It reports the missing value.
        return super().parse_args(ctx, own + others)


app = typer.Typer(cls=_OptionsAnywhere, no_args_is_help=True)


@app.callback()
def ctl(
    context: typer.Context,
    url: Annotated[
        str | None,
        typer.Option(help="The controller's API. Default: M4MR_URL, the config's, or localhost."),
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(
            help="The controller's config, for its address and token. "
            "Default: M4MR_CONFIG, or /etc/m4mr/controller.yaml."
        ),
    ] = None,
    token_file: Annotated[
        Path | None,
        typer.Option(help="A file with the API's token. Default: M4MR_TOKEN, or the config's."),
    ] = None,
    ca_file: Annotated[
        Path | None,
        typer.Option(envvar="M4MR_CA_FILE", help="For https: the authority to trust, as PEM."),
    ] = None,
    cert_file: Annotated[
        Path | None,
        typer.Option(envvar="M4MR_CERT_FILE", help="For https: your certificate, as PEM."),
    ] = None,
    key_file: Annotated[
        Path | None,
        typer.Option(envvar="M4MR_KEY_FILE", help="Its key, unless the same file holds that."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Show and steer a running controller. These options may also follow the command."""
    options = ConnectionOptions(url, config, token_file, ca_file, cert_file, key_file)
    context.obj = CtlSession(options, as_json)


app.command()(network.status)
app.command()(network.switches)
app.command()(network.links)
app.command()(groups.receivers)
app.command()(groups.why)
app.add_typer(groups.app, name="groups")
app.add_typer(reservations.app, name="reservations")
app.add_typer(drains.app, name="drains")
app.add_typer(policy.app, name="policy")
