"""`m4mr simulate`."""

from pathlib import Path
from typing import Annotated

import typer


def simulate(
    topology: Annotated[str, typer.Argument(help="A topology's name, such as paper, or its file.")],
    out: Annotated[Path, typer.Option(help="The CSV file to write.")],
    count: Annotated[int, typer.Option(help="How many snapshots, an hour apart.")] = 120,
    seed: Annotated[int, typer.Option(help="One seed gives one result.")] = 0,
    load: Annotated[
        float, typer.Option(help="Multiplies the traffic. At 1, about 8% of links are saturated.")
    ] = 1.0,
) -> None:
    """Write snapshots of a topology under simulated traffic."""
    from rllib_m4mr import collectors

    snapshots = collectors.simulate(collectors.load_topology(topology), count, seed=seed, load=load)
    collectors.write_snapshots(snapshots, out)
    typer.echo(f"Wrote {count} snapshot{'s' * (count != 1)} to {out}.")
