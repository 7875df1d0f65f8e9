"""`m4mr route`: finding multicast trees on snapshots."""

import json
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rllib_m4mr.cli.inputs import collect_read_options, parse_group, without_none
from rllib_m4mr.cli.options import (
    BadReadingsOption,
    BwUnitOption,
    ColumnsOption,
    DelayUnitOption,
    JsonOption,
    LossUnitOption,
    PolicyOption,
    ReceiversOption,
    RequestsOption,
    SnapshotsArgument,
    SourceOption,
    WeightsOption,
)

if TYPE_CHECKING:
    from rllib_m4mr.collectors.formats.requests import Request
    from rllib_m4mr.envs import Group
    from rllib_m4mr.routing import Router

    # A request, and its `rate_mbps` and `max_delay_ms` if it has them.
    ConstrainedRequest = tuple[Request, dict[str, Any]]

# One tree and its metrics, as a line of --json has them.
RouteResult = dict[str, Any]

MAX_LABEL_IN_TITLE = 40
# The table's columns of numbers, with the format of each.
NUMBER_FORMATS = {"score": ".4f", "bw_mbps": ".2f", "delay_ms": ".1f", "loss": ".6f", "ms": ".2f"}


def route(
    snapshots: SnapshotsArgument,
    source: SourceOption = None,
    receivers: ReceiversOption = None,
    requests: RequestsOption = None,
    method: Annotated[
        str | None,
        typer.Option(
            help="The routing method. docs/routers.md lists them. Default: refined, or policy for "
            "a policy with an objective of its own."
        ),
    ] = None,
    policy: PolicyOption = None,
    weights: WeightsOption = "1,1,1",
    rate_mbps: Annotated[
        float | None, typer.Option(help="Use only links with this much spare bandwidth, in Mbit/s.")
    ] = None,
    max_delay_ms: Annotated[
        float | None,
        typer.Option(help="The longest delay allowed from the source to any receiver, in ms."),
    ] = None,
    effort: Annotated[
        float | None,
        typer.Option(help="Multiplies the search budget of refined and local-search. Default: 1."),
    ] = None,
    as_json: JsonOption = False,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the first tree to this .png, .svg or .pdf file.")
    ] = None,
    bw_unit: BwUnitOption = None,
    delay_unit: DelayUnitOption = None,
    loss_unit: LossUnitOption = None,
    columns: ColumnsOption = None,
    bad_readings: BadReadingsOption = None,
) -> None:
    """Find a multicast tree for each snapshot, or for each request."""
    from rllib_m4mr.envs import Weights
    from rllib_m4mr.routing import load_policy, make_router
    from rllib_m4mr.routing.first_use import without_waiting
    from rllib_m4mr.routing.registry import default_method, snapshot_router_class
    from rllib_m4mr.routing.terms import check_terms

    if plot is not None:
        from rllib_m4mr.evaluation.pages import picture_format

        picture_format(plot)
    loaded_policy = None if policy is None else load_policy(policy)
    method = default_method(loaded_policy) if method is None else method
    snapshot_router_class(method)
    check_terms(rate_mbps, max_delay_ms)
    score_weights = Weights.parse(weights)
    read_options = collect_read_options(bw_unit, delay_unit, loss_unit, columns, bad_readings)
    loaded = _load_requests(snapshots, read_options, parse_group(source, receivers), requests)
    # A request's own constraints override the command line's.
    default_constraints = without_none(rate_mbps=rate_mbps, max_delay_ms=max_delay_ms)
    constrained = [(request, default_constraints | constraints) for request, constraints in loaded]
    all_requests = [request for request, _ in constrained]
    has_constraints = any(constraints for _, constraints in constrained)
    first_request, first_constraints = constrained[0]

    def route_all() -> "tuple[Router, list[RouteResult]]":
        router = make_router(method, policy=loaded_policy, weights=score_weights, effort=effort)
        # Untimed: the first tree pays for loading.
        router.route(*first_request, **first_constraints)
        # All are routed before any is printed, so that a refusal leaves no partial output.
        results = [
            _route_request(router, method, request, constraints)
            for request, constraints in constrained
        ]
        return router, results

    router, results = without_waiting(route_all, method, effort or 1, all_requests, has_constraints)
    if method == "policy":
        _warn_of_untrained_groups(router, [group for _, group in all_requests])
    if plot is not None:
        _draw_tree(first_request, results[0], plot)
    lines = map(json.dumps, results) if as_json else _format_table(results)
    for line in lines:
        typer.echo(line)
    if loaded_policy and loaded_policy.manifest.objective and not as_json:
        typer.echo(
            f"The score above is not the policy's objective, {loaded_policy.manifest.objective}. "
            "`m4mr evaluate --objective` measures that.",
            err=True,
        )


def _load_requests(
    snapshots_path: Path,
    read_options: dict[str, Any],
    group: "Group | None",
    requests_path: Path | None,
) -> "list[ConstrainedRequest]":
    """Returns the requests in the file, or else one for the group on each snapshot."""
    from rllib_m4mr.collectors import read_snapshots
    from rllib_m4mr.collectors.formats.requests import read_requests
    from rllib_m4mr.envs import InputError

    if requests_path is not None and group is None:
        return read_requests(requests_path, read_snapshots(snapshots_path, **read_options))
    if requests_path is not None or group is None:
        raise InputError("Give either --source and --receivers, or --requests.")
    snapshots = read_snapshots(snapshots_path, **read_options)
    try:
        for snapshot in snapshots:
            group.check(snapshot)
    except InputError as error:
        raise InputError(f"{snapshots_path}: {error}") from error
    return [((snapshot, group), {}) for snapshot in snapshots]


def _route_request(
    router: "Router", method: str, request: "Request", constraints: dict[str, Any]
) -> RouteResult:
    """Finds one tree, and times and measures it."""
    from rllib_m4mr.envs import measure

    snapshot, group = request
    start = time.perf_counter()
    tree = router.route(snapshot, group, **constraints)
    seconds = time.perf_counter() - start
    metrics = measure(snapshot, tree, router.weights)
    result = {
        "snapshot": snapshot.label,
        "source": group.source,
        "receivers": group.receivers,
        "method": method,
        "links": tree.links,
        "score": metrics.score,
        "bw_mbps": metrics.bw_mbps,
        "delay_ms": metrics.delay_ms,
        "loss": metrics.loss,
    }
    if "max_delay_ms" in constraints:
        result["worst_delay_ms"] = metrics.worst_delay_ms
    result["ms"] = round(seconds * 1000, 3)
    return result


def _warn_of_untrained_groups(router: "Router", groups: "Sequence[Group]") -> None:
    """Warns if the policy was trained for another group than these."""
    from rllib_m4mr.evaluation.comparison import other_groups_warning

    if router.policy:
        warning = other_groups_warning(router.policy, groups)
        if warning:
            typer.echo(f"Warning: {warning}", err=True)


def _draw_tree(request: "Request", result: RouteResult, path: Path) -> None:
    from rllib_m4mr.envs import Tree
    from rllib_m4mr.evaluation.drawing import draw_network, shorten
    from rllib_m4mr.evaluation.pages import save_figure

    snapshot, group = request
    title = (
        f"{result['method']} on snapshot {shorten(snapshot.label, MAX_LABEL_IN_TITLE)}\n"
        f"score {result['score']:.4f}, {result['bw_mbps']:.2f} Mbit/s, "
        f"{result['delay_ms']:.1f} ms, loss {result['loss']:.3%}"
    )
    save_figure(draw_network(snapshot, Tree(group, result["links"]), title=title), path)
    typer.echo(f"Drew the tree for snapshot {snapshot.label!r} in {path}", err=True)


def _format_table(results: Iterable[RouteResult]) -> list[str]:
    """Returns plain aligned lines, never wrapped or cut, so that they survive a pipe."""
    header = ["snapshot", "group", "method", *NUMBER_FORMATS, "links"]
    rows = [header]
    for result in results:
        group = f"{result['source']}>{','.join(result['receivers'])}"
        numbers = [format(result[key], spec) for key, spec in NUMBER_FORMATS.items()]
        links = " ".join(f"{parent}>{child}" for parent, child in result["links"])
        rows.append([result["snapshot"], group, result["method"], *numbers, links])

    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = [
            cell.rjust(width) if heading in NUMBER_FORMATS else cell.ljust(width)
            for heading, cell, width in zip(header, row, widths, strict=True)
        ]
        lines.append("  ".join(cells).rstrip())
    return lines
