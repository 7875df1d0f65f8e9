"""`m4mr topology`."""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rllib_m4mr.cli.options import JsonOption

if TYPE_CHECKING:
    from rllib_m4mr.envs import Topology


def topology(
    name: Annotated[str, typer.Argument(help="A topology's name, such as paper, or its file.")],
    as_json: JsonOption = False,
) -> None:
    """Describe a topology."""
    from rllib_m4mr.collectors import load_topology

    facts = _facts(load_topology(name))
    if as_json:
        typer.echo(json.dumps(facts))
        return
    for key, value in facts.items():
        text = "{min:g} to {max:g}".format(**value) if isinstance(value, dict) else value
        typer.echo(f"{key:<15}{text}")


def _facts(network: "Topology") -> dict[str, Any]:
    from rllib_m4mr.collectors.paths import idle_figures
    from rllib_m4mr.envs import Snapshot

    capacity_mbps, delay_ms = idle_figures(network)
    idle = Snapshot(network, capacity_mbps, delay_ms, [0] * len(network.links))
    return {
        "name": network.name,
        "nodes": len(network.nodes),
        "links": len(network.links),
        "components": len(set(idle.components.tolist())),
        "capacity_mbps": {"min": float(capacity_mbps.min()), "max": float(capacity_mbps.max())},
        "delay_ms": {"min": float(delay_ms.min()), "max": float(delay_ms.max())},
    }
