"""`m4mr simulate`: generating snapshots and traces of a topology."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rllib_m4mr.cli.inputs import check_not_an_input, load_topology_with_notes
from rllib_m4mr.cli.options import (
    BwUnitOption,
    ColumnsOption,
    DelayUnitOption,
    TopologyArgument,
)

if TYPE_CHECKING:
    from rllib_m4mr.envs import Snapshot, Trace

DEFAULT_SNAPSHOT_COUNT = 120
DEFAULT_TRACE_STEPS = 400
# The summary of a trace counts a reading as busy above this share of capacity.
BUSY_UTILISATION = 0.9


def simulate(
    topology: TopologyArgument,
    out: Annotated[Path, typer.Option(help="The CSV file to write.")],
    count: Annotated[
        int | None,
        typer.Option(
            help="How many snapshots or trace steps to write. "
            "Default: 120 snapshots, 400 steps, or one for each matrix of --demands."
        ),
    ] = None,
    seed: Annotated[
        int, typer.Option(help="The random seed. The same seed gives the same output.")
    ] = 0,
    load: Annotated[
        float, typer.Option(help="Multiplies the traffic. At 1, about 8% of links are saturated.")
    ] = 1.0,
    demands: Annotated[
        Path | None,
        typer.Option(
            help="Measured traffic matrices: a table, a file of SNDlib, TOTEM, REPETITA or NumPy, "
            "or a folder of them."
        ),
    ] = None,
    demand_unit: Annotated[
        str | None,
        typer.Option(help="The unit of demands that have none: bps, kbps, mbps or gbps."),
    ] = None,
    demand_columns: Annotated[
        str | None,
        typer.Option(
            help="Which column of --demands is which, by name or number: "
            "time=1,src=2,dst=3,demand=4. --columns describes the topology."
        ),
    ] = None,
    trace: Annotated[
        bool,
        typer.Option(
            "--trace",
            help="Write a trace instead of snapshots: each link's load over time, "
            "in each direction.",
        ),
    ] = False,
    streams: Annotated[
        Path | None, typer.Option(help="With --trace: also write random streams to this file.")
    ] = None,
    burstiness: Annotated[
        float | None,
        typer.Option(
            help="With --trace: how bursty the traffic is, from 0 (a backbone) to 1 "
            "(a data centre). Default: 0.3."
        ),
    ] = None,
    failures: Annotated[
        float | None,
        typer.Option(
            help="With --trace: the probability of a link failure at each step. "
            "Default: 0.01, or 0 with --demands."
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
    from rllib_m4mr.collectors.simulation.simulator import iter_snapshots
    from rllib_m4mr.collectors.simulation.traces import iter_steps, iter_trace_pieces
    from rllib_m4mr.envs import InputError

    if demand_unit is not None and demands is None:
        raise InputError("--demand-unit describes --demands. Give both.")
    if demand_columns is not None and demands is None:
        raise InputError("--demand-columns describes --demands. Give both.")
    if not trace and (streams, burstiness, failures) != (None, None, None):
        raise InputError("--streams, --burstiness and --failures describe a trace. Add --trace.")
    if streams and streams.resolve() == out.resolve():
        raise InputError("--streams and --out name one file. Give two.")
    check_not_an_input(out, topology, demands)
    if streams:
        check_not_an_input(streams, topology, demands)

    network = load_topology_with_notes(topology, bw_unit, delay_unit, columns)
    matrices = None
    if demands is not None:
        matrices = collectors.read_demands(
            demands, network, unit=demand_unit, columns=demand_columns
        )
    if count is None:
        if matrices is not None:
            count = len(matrices)
        elif trace:
            count = DEFAULT_TRACE_STEPS
        else:
            count = DEFAULT_SNAPSHOT_COUNT

    if trace:
        steps = iter_steps(network, count, seed, load, burstiness, failures, matrices)
        _write_trace(iter_trace_pieces(network, steps), count, out, streams, seed)
    else:
        snapshots = iter_snapshots(network, count, seed, load, matrices)
        _write_snapshots(snapshots, out, report_saturation=demands is not None)
    if out.stat().st_size > limits.MAX_TABLE_BYTES:
        warn(
            f"{out} is over the {limits.MAX_TABLE_BYTES // limits.MIB:,} MiB that one file may "
            "be when it is read. Split it."
        )


def _write_snapshots(snapshots: "Iterable[Snapshot]", out: Path, report_saturation: bool) -> None:
    """Writes snapshots as they are generated, and prints a summary."""
    from rllib_m4mr.collectors import write_snapshots
    from rllib_m4mr.envs.errors import counted

    count = 0
    sum_of_saturated_shares = 0.0

    def tally(snapshot: "Snapshot") -> "Snapshot":
        nonlocal count, sum_of_saturated_shares
        count += 1
        is_saturated = snapshot.bw_mbps == 0
        sum_of_saturated_shares += is_saturated.mean()
        return snapshot

    write_snapshots(map(tally, snapshots), out)
    typer.echo(f"Wrote {counted(count, 'snapshot')} to {out}.")
    if report_saturation:
        saturated_share = sum_of_saturated_shares / count
        typer.echo(
            f"{saturated_share:.0%} of link readings are saturated. --load multiplies the demands."
        )


def _write_trace(
    chunks: "Iterator[Trace]", step_count: int, out: Path, streams_path: Path | None, seed: int
) -> None:
    """Writes a trace a chunk at a time, then any random streams, and prints a summary."""
    import numpy as np

    from rllib_m4mr.collectors import write_streams
    from rllib_m4mr.collectors.formats.trace_files import write_trace_pieces
    from rllib_m4mr.envs.delivery.random_streams import random_streams
    from rllib_m4mr.envs.errors import counted

    first_chunk = next(chunks)
    busy_share = 0.0

    def tally(chunk: "Trace") -> "Trace":
        nonlocal busy_share
        is_busy = chunk.load_mbps > BUSY_UTILISATION * chunk.capacity_mbps
        busy_share += is_busy.mean() * len(chunk) / step_count
        return chunk

    write_trace_pieces(map(tally, chain([first_chunk], chunks)), out)
    typer.echo(
        f"Wrote {counted(step_count, 'step')} to {out}. "
        f"{busy_share:.0%} of readings pass {BUSY_UTILISATION:.0%} of capacity."
    )
    if streams_path:
        streams = random_streams(first_chunk, np.random.default_rng(seed), None, None, step_count)
        write_streams(streams, streams_path)
        typer.echo(f"Wrote {counted(len(streams), 'stream')} to {streams_path}.")
