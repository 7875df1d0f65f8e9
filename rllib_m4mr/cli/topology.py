"""`m4mr topology`: describing, drawing and converting a topology."""

import json
from contextlib import suppress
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
LABEL_WIDTH = 19


def topology(
    name: TopologyArgument,
    as_json: JsonOption = False,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the network to this .png, .svg or .pdf file.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Write the network to this CSV file, as a list of links.")
    ] = None,
    bw_unit: BwUnitOption = None,
    delay_unit: DelayUnitOption = None,
    columns: ColumnsOption = None,
) -> None:
    """Describe a topology: what was read, and what had to be assumed."""
    from rllib_m4mr.collectors.tables.hints import Hints
    from rllib_m4mr.collectors.topologies.loading import load_topology_report

    report = load_topology_report(name, Hints(bw_unit, delay_unit, columns=columns))
    facts = _describe(report)
    if out is not None:
        _write_links(report, name, out)
    if plot is not None:
        from rllib_m4mr.evaluation.drawing import draw_network
        from rllib_m4mr.evaluation.pages import save_figure

        title = "{name}: {nodes} nodes, {links} links".format(**facts)
        save_figure(draw_network(report.topology, title=title), plot)
        typer.echo(f"Drew the network in {plot}", err=True)
    if as_json:
        typer.echo(json.dumps(facts))
    else:
        _print_facts(facts)


def _write_links(report: "TopologyReport", name: str, out: Path) -> None:
    from rllib_m4mr.collectors.topologies.writing import write_topology
    from rllib_m4mr.envs import InputError

    with suppress(OSError):  # One of them is no file.
        if out.samefile(name):
            raise InputError(f"--out {out} would replace the input. Choose another path.")
    write_topology(report.topology, out)
    typer.echo(f"Wrote the links to {out}", err=True)


def _print_facts(facts: dict[str, Any]) -> None:
    for key, value in facts.items():
        if key == "notes":
            for note in value:
                _print_row("note", note)
        elif key == "node_names":
            ellipsis = ", ... (--json lists all)" if len(value) > MAX_NAMES_SHOWN else ""
            _print_row(key, ", ".join(value[:MAX_NAMES_SHOWN]) + ellipsis)
        elif key == "attributes":
            _print_row(key, ", ".join(value))
        elif isinstance(value, dict):
            _print_row(key, f"{value['min']:g} to {value['max']:g}")
        else:
            _print_row(key, value)


def _print_row(label: str, value: object) -> None:
    typer.echo(f"{label:<{LABEL_WIDTH}}{value}")


def _describe(report: "TopologyReport") -> dict[str, Any]:
    """Returns the facts about a topology, as --json prints them."""
    from rllib_m4mr.collectors.simulation.paths import capacities_and_delays
    from rllib_m4mr.envs import Snapshot

    network = report.topology
    capacity_mbps, delay_ms = capacities_and_delays(network)
    no_loss = [0] * len(network.links)
    idle = Snapshot(network, capacity_mbps, delay_ms, no_loss)
    return {
        "name": network.name,
        "format": report.format,
        "nodes": len(network.nodes),
        "links": len(network.links),
        "components": len(set(idle.components.tolist())),
        "largest_component": len(idle.largest_component()),
        "capacity_mbps": {"min": float(capacity_mbps.min()), "max": float(capacity_mbps.max())},
        "delay_ms": {"min": float(delay_ms.min()), "max": float(delay_ms.max())},
        **({"ports": len(network.ports)} if network.ports else {}),
        **({"attributes": list(network.attributes)} if network.attributes else {}),
        "node_names": network.nodes,
        "notes": report.notes,
    }
