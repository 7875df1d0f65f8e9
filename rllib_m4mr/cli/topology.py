"""`m4mr topology`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rllib_m4mr.cli.options import (
    BwUnitOption,
    ColumnsOption,
    DelayUnitOption,
    JsonOption,
    TopologyArgument,
)

if TYPE_CHECKING:
    from rllib_m4mr.collectors.topologies.loading import TopologyReport

MAX_NAMES_SHOWN = 12


def topology(
    name: TopologyArgument,
    as_json: JsonOption = False,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the network to this .png, .svg or .pdf file.")
    ] = None,
    bw_unit: BwUnitOption = None,
    delay_unit: DelayUnitOption = None,
    columns: ColumnsOption = None,
) -> None:
    """Say what was read from a topology, and what was assumed."""
    from rllib_m4mr.collectors.tables.hints import Hints
    from rllib_m4mr.collectors.topologies.loading import report_topology

    report = report_topology(name, Hints(bw_unit, delay_unit, columns=columns))
    facts = _facts(report)
    if plot is not None:
        from rllib_m4mr.evaluation.drawing import draw
        from rllib_m4mr.evaluation.pages import save_figure

        title = "{name}: {nodes} nodes, {links} links".format(**facts)
        save_figure(draw(report.topology, title=title), plot)
        typer.echo(f"Drew the network in {plot}", err=True)
    if as_json:
        typer.echo(json.dumps(facts))
        return
    notes, names = facts.pop("notes"), facts["node_names"]
    more = ", ... (--json lists all)" if len(names) > MAX_NAMES_SHOWN else ""
    facts["node_names"] = ", ".join(names[:MAX_NAMES_SHOWN]) + more
    for key, value in [*facts.items(), *(("note", note) for note in notes)]:
        text = "{min:g} to {max:g}".format(**value) if isinstance(value, dict) else value
        typer.echo(f"{key:<19}{text}")


def _facts(report: "TopologyReport") -> dict[str, Any]:
    from rllib_m4mr.collectors.simulation.paths import idle_figures
    from rllib_m4mr.envs import Snapshot

    network = report.topology
    capacity_mbps, delay_ms = idle_figures(network)
    idle = Snapshot(network, capacity_mbps, delay_ms, [0] * len(network.links))
    return {
        "name": network.name,
        "format": report.format,
        "nodes": len(network.nodes),
        "links": len(network.links),
        "components": len(set(idle.components.tolist())),
        "largest_component": len(idle.largest_component()),
        "capacity_mbps": {"min": float(capacity_mbps.min()), "max": float(capacity_mbps.max())},
        "delay_ms": {"min": float(delay_ms.min()), "max": float(delay_ms.max())},
        "node_names": network.nodes,
        "notes": report.notes,
    }
