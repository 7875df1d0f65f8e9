"""`m4mr simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from rllib_m4mr.cli.options import (
    BwUnitOption,
    DelayUnitOption,
    TopologyArgument,
    check_not_input,
    load_with_notes,
)

USUAL_COUNT = 120


def simulate(
    topology: TopologyArgument,
    out: Annotated[Path, typer.Option(help="The CSV file to write.")],
    count: Annotated[
        int | None,
        typer.Option(help="How many snapshots. Default: 120, or one for each demand matrix."),
    ] = None,
    seed: Annotated[int, typer.Option(help="One seed gives one result.")] = 0,
    load: Annotated[
        float, typer.Option(help="Multiplies the traffic. At 1, about 8% of links are saturated.")
    ] = 1.0,
    demands: Annotated[
        Path | None,
        typer.Option(help="Measured traffic: SNDlib or TOTEM XML, NumPy, or a folder of them."),
    ] = None,
    demand_unit: Annotated[
        str | None, typer.Option(help="Of demands given with no unit: bps, kbps, mbps or gbps.")
    ] = None,
    bw_unit: BwUnitOption = None,
    delay_unit: DelayUnitOption = None,
) -> None:
    """Write snapshots of a topology under simulated or measured traffic."""
    from rllib_m4mr import collectors
    from rllib_m4mr.envs.errors import InputError, counted

    if demand_unit is not None and demands is None:
        raise InputError("--demand-unit describes --demands. Give both.")
    check_not_input(out, topology, demands)
    network = load_with_notes(topology, bw_unit, delay_unit)
    matrices = None
    if demands is not None:
        matrices = collectors.read_demands(demands, network, unit=demand_unit)
    if count is None:
        count = USUAL_COUNT if matrices is None else len(matrices)
    snapshots = collectors.simulate(network, count, seed=seed, load=load, demands=matrices)
    collectors.write_snapshots(snapshots, out)
    typer.echo(f"Wrote {counted(count, 'snapshot')} to {out}.")
    if demands is not None:
        full = sum((each.bw_mbps == 0).mean() for each in snapshots) / count
        typer.echo(f"{full:.0%} of link readings are saturated. --load multiplies the demands.")
