"""`m4mr simulate`."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rllib_m4mr.cli.options import (
    BwUnitOption,
    ColumnsOption,
    DelayUnitOption,
    TopologyArgument,
    check_not_input,
    load_with_notes,
)

if TYPE_CHECKING:
    from rllib_m4mr.envs import Snapshot, Trace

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
    columns: ColumnsOption = None,
) -> None:
    """Write snapshots, or a trace, of a topology under simulated or measured traffic."""
    from rllib_m4mr import collectors
    from rllib_m4mr.collectors.files import limits
    from rllib_m4mr.collectors.files.assumptions import warn
    from rllib_m4mr.collectors.simulation.simulator import each_snapshot
    from rllib_m4mr.collectors.simulation.traces import each_step, in_pieces
    from rllib_m4mr.envs import InputError

    if demand_unit is not None and demands is None:
        raise InputError("--demand-unit describes --demands. Give both.")
    if not trace and (streams, burstiness, failures) != (None, None, None):
        raise InputError("--streams, --burstiness and --failures describe a trace. Add --trace.")
    if streams and streams.resolve() == out.resolve():
        raise InputError("--streams and --out name one file. Give two.")
    for written in filter(None, (out, streams)):
        check_not_input(written, topology, demands)
    network = load_with_notes(topology, bw_unit, delay_unit, columns)
    matrices = None
    if demands is not None:
        matrices = collectors.read_demands(demands, network, unit=demand_unit)
    if count is None:
        count = (USUAL_STEPS if trace else USUAL_COUNT) if matrices is None else len(matrices)
    if trace:
        steps = each_step(network, count, seed, load, burstiness, failures, matrices)
        _write_trace(in_pieces(network, steps), count, out, streams, seed)
    else:
        _write_snapshots(each_snapshot(network, count, seed, load, matrices), out, bool(demands))
    if out.stat().st_size > limits.TABLE_BYTES:
        warn(
            f"{out} is over the {limits.TABLE_BYTES // limits.MIB:,} MiB that one file may "
            "be when it is read. Split it."
        )


def _write_snapshots(snapshots: "Iterable[Snapshot]", out: Path, measured: bool) -> None:
    from rllib_m4mr.collectors import write_snapshots
    from rllib_m4mr.envs.errors import counted

    count, full = 0, 0.0

    def tallied(snapshot: "Snapshot") -> "Snapshot":
        nonlocal count, full
        count, full = count + 1, full + (snapshot.bw_mbps == 0).mean()
        return snapshot

    write_snapshots(map(tallied, snapshots), out)
    typer.echo(f"Wrote {counted(count, 'snapshot')} to {out}.")
    if measured:
        typer.echo(
            f"{full / count:.0%} of link readings are saturated. --load multiplies the demands."
        )


def _write_trace(
    pieces: "Iterator[Trace]", count: int, out: Path, streams: Path | None, seed: int
) -> None:
    import numpy as np

    from rllib_m4mr.collectors import write_streams
    from rllib_m4mr.collectors.formats.trace_files import write_pieces
    from rllib_m4mr.envs.delivery.random_streams import random_streams
    from rllib_m4mr.envs.errors import counted

    first, busy = next(pieces), 0.0

    def tallied(piece: "Trace") -> "Trace":
        nonlocal busy
        busy += (piece.load_mbps > 0.9 * piece.capacity_mbps).mean() * len(piece) / count
        return piece

    write_pieces(map(tallied, chain([first], pieces)), out)
    typer.echo(
        f"Wrote {counted(count, 'step')} to {out}. {busy:.0%} of readings pass 90% of capacity."
    )
    if streams:
        drawn = random_streams(first, np.random.default_rng(seed), None, None, count)
        write_streams(drawn, streams)
        typer.echo(f"Wrote {counted(len(drawn), 'stream')} to {streams}.")
