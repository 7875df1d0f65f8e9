"""Turning the options that several commands share into groups, topologies and data."""

import csv
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

if TYPE_CHECKING:
    from rllib_m4mr.envs import Group, Snapshot, Topology, Trace


def without_none(**options: Any) -> dict[str, Any]:
    """Returns the keyword arguments that are not None: the options that the user gave."""
    return {name: value for name, value in options.items() if value is not None}


def collect_read_options(
    bw_unit: str | None,
    delay_unit: str | None,
    loss_unit: str | None,
    columns: str | None,
    bad_readings: str | None,
) -> dict[str, Any]:
    """Returns the reading options that were given, as keyword arguments for `read_snapshots`."""
    return without_none(
        bw_unit=bw_unit,
        delay_unit=delay_unit,
        loss_unit=loss_unit,
        columns=columns,
        bad_readings=bad_readings,
    )


def parse_group(source: str | None, receivers: str | None) -> "Group | None":
    """Builds the group that --source and --receivers name.

    Args:
        source: The source node's name.
        receivers: The receivers' names as a row of CSV, so that a quoted name can hold a comma.

    Returns:
        The group, or None if neither option was given.

    Raises:
        InputError: If only one was given, or they don't make a valid group.
    """
    from rllib_m4mr.collectors.files.text import normalize_text
    from rllib_m4mr.envs import Group, InputError

    if source is None and receivers is None:
        return None
    if source is None or receivers is None:
        raise InputError("--source and --receivers go together. Give both.")
    rows = csv.reader(normalize_text(receivers).splitlines(), skipinitialspace=True)
    receiver_names = [name.strip() for row in rows for name in row if name.strip()]
    return Group(normalize_text(source).strip(), receiver_names)


def snapshots_or_path(path: Path, read_options: dict[str, Any]) -> "Path | list[Snapshot]":
    """Prepares the `snapshots` argument of a function that takes snapshots or their path.

    Args:
        path: A file or folder of snapshots.
        read_options: The result of `collect_read_options`.

    Returns:
        The snapshots, read with these options. With none, the path, so that reports can name it.
    """
    from rllib_m4mr.collectors import read_snapshots

    return read_snapshots(path, **read_options) if read_options else path


def load_topology_with_notes(
    name: str, bw_unit: str | None = None, delay_unit: str | None = None, columns: str | None = None
) -> "Topology":
    """Loads a topology, and prints to standard error what had to be assumed.

    Args:
        name: The topology's name or file.
        bw_unit: The value of --bw-unit.
        delay_unit: The value of --delay-unit.
        columns: The value of --columns.

    Returns:
        The topology.
    """
    from rllib_m4mr.collectors.tables.hints import Hints
    from rllib_m4mr.collectors.topologies.loading import load_topology_report

    report = load_topology_report(name, Hints(bw_unit, delay_unit, columns=columns))
    for note in report.notes:
        typer.echo(f"Note: {note}", err=True)
    return report.topology


def read_load_log(
    path: Path, topology: str | None, read_options: dict[str, Any], load_as: str | None
) -> "Trace":
    """Reads a trace or a monitor's log.

    Args:
        path: Its file or folder.
        topology: The value of --topology.
        read_options: The result of `collect_read_options`.
        load_as: The value of --load-as.

    Returns:
        The trace.

    Raises:
        InputError: If it can't be read, or --loss-unit was given.
    """
    from rllib_m4mr.collectors import read_trace
    from rllib_m4mr.envs import InputError

    if "loss_unit" in read_options:
        raise InputError(f"--loss-unit describes snapshots, and {path} is read as a log of load.")
    return read_trace(path, topology=topology, load_as=load_as, **read_options)


def load_training_data(
    snapshots: Path | None,
    topology: str | None,
    trace: Path | None,
    read_options: dict[str, Any],
    load_as: str | None,
) -> dict[str, Any]:
    """Reads the data for `m4mr train` or `m4mr sweep`.

    Args:
        snapshots: The value of --snapshots. With a topology, it is a log of load.
        topology: The value of --topology.
        trace: The value of --trace.
        read_options: The result of `collect_read_options`. They apply to the snapshots or the
            trace, or if there is neither, to the topology.
        load_as: The value of --load-as.

    Returns:
        The arguments `snapshots`, `topology` and `trace` of `train` and `run_sweep`.

    Raises:
        InputError: If a file can't be read, or a reading option has no file to apply to.
    """
    from rllib_m4mr.collectors.tables.columns import MissingColumnError
    from rllib_m4mr.envs import InputError

    data: dict[str, Any] = {"snapshots": None, "topology": None, "trace": None}
    if snapshots is not None and trace is not None:
        raise InputError("--snapshots and --trace are alternatives. Give one.")
    if trace is not None:
        return data | {"trace": read_load_log(trace, topology, read_options, load_as)}
    if snapshots is not None and topology is not None:
        try:
            return data | {"trace": read_load_log(snapshots, topology, read_options, load_as)}
        except MissingColumnError as error:
            raise InputError(
                f"--snapshots and --topology are alternatives, except for a log of load. {error}"
            ) from error
    if load_as is not None:
        raise InputError("--load-as describes a log of load. Give one as --trace.")
    if snapshots is not None:
        return data | {"snapshots": snapshots_or_path(snapshots, read_options)}
    if "loss_unit" in read_options:
        raise InputError("--loss-unit describes --snapshots. Give both, or neither.")
    if "bad_readings" in read_options:
        raise InputError("--bad-readings describes --snapshots or --trace. Give one.")
    if topology is not None and topology != "paper":
        return data | {"topology": load_topology_with_notes(topology, **read_options)}
    if read_options:
        raise InputError(
            "Units and columns describe a file given as --snapshots or --topology. Give one."
        )
    return data | {"topology": topology}


def check_not_an_input(out: Path, *inputs: str | Path | None) -> None:
    """Keeps a command from overwriting a file that it reads.

    Args:
        out: The file to be written.
        *inputs: The command's inputs. Any that is None or names no file is ignored.

    Raises:
        InputError: If `out` is one of them.
    """
    from rllib_m4mr.envs import InputError

    for input_path in inputs:
        with suppress(OSError):
            if input_path and out.samefile(input_path):
                raise InputError(f"--out {out} is the input itself. Choose another path.")
