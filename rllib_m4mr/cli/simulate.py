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

USUAL_COUNT, USUAL_STEPS = 120, 400


def simulate(
    topology: TopologyArgument,
    out: Annotated[Path, typer.Option(help="The CSV file to write.")],
    count: Annotated[
        int | None,
        typer.Option(help="Default: 120 snapshots, 400 steps, or one for each demand matrix."),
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
    trace: Annotated[
        bool, typer.Option("--trace", help="Write a trace: load over time, by direction.")
    ] = False,
    streams: Annotated[
        Path | None, typer.Option(help="With --trace: also write random streams to this file.")
    ] = None,
    burstiness: Annotated[
        float | None,
        typer.Option(help="With --trace: 0 is a backbone, 1 a data centre. Default: 0.3."),
    ] = None,
    failures: Annotated[
        float | None,
        typer.Option(
            help="With --trace: a failure's chance at a step. Default: 0.01; 0 with --demands."
        ),
    ] = None,
    bw_unit: BwUnitOption = None,
    delay_unit: DelayUnitOption = None,
) -> None:
    """Write snapshots, or a trace, of a topology under simulated or measured traffic."""
    from rllib_m4mr import collectors
    from rllib_m4mr.envs.errors import InputError, counted

    if demand_unit is not None and demands is None:
        raise InputError("--demand-unit describes --demands. Give both.")
    if not trace and (streams, burstiness, failures) != (None, None, None):
        raise InputError("--streams, --burstiness and --failures describe a trace. Add --trace.")
    if streams and streams.resolve() == out.resolve():
        raise InputError("--streams and --out name one file. Give two.")
    for written in filter(None, (out, streams)):
        check_not_input(written, topology, demands)
    network = load_with_notes(topology, bw_unit, delay_unit)
    matrices = None
    if demands is not None:
        matrices = collectors.read_demands(demands, network, unit=demand_unit)
    if count is None:
        count = (USUAL_STEPS if trace else USUAL_COUNT) if matrices is None else len(matrices)
    if trace:
        shape = {"burstiness": burstiness, "failures": failures}
        made = collectors.simulate_trace(
            network, count, seed=seed, load=load, demands=matrices, **shape
        )
        collectors.write_trace(made, out)
        busy = (made.load_mbps > 0.9 * made.capacity_mbps).mean()
        typer.echo(
            f"Wrote {counted(count, 'step')} to {out}. {busy:.0%} of readings pass 90% of capacity."
        )
        if streams:
            collectors.write_streams(drawn := collectors.simulate_streams(made, seed=seed), streams)
            typer.echo(f"Wrote {counted(len(drawn), 'stream')} to {streams}.")
        return
    snapshots = collectors.simulate(network, count, seed=seed, load=load, demands=matrices)
    collectors.write_snapshots(snapshots, out)
    typer.echo(f"Wrote {counted(count, 'snapshot')} to {out}.")
    if demands is not None:
        full = sum((each.bw_mbps == 0).mean() for each in snapshots) / count
        typer.echo(f"{full:.0%} of link readings are saturated. --load multiplies the demands.")
