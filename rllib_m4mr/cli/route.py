"""`m4mr route`."""

import json
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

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
    parse_group,
    reading,
)

if TYPE_CHECKING:
    from rllib_m4mr.collectors.formats.requests import Request
    from rllib_m4mr.envs import Group
    from rllib_m4mr.routing import Router

    Asked = tuple[Request, dict[str, Any]]

TABLE_FIGURES = {"score": ".4f", "bw_mbps": ".2f", "delay_ms": ".1f", "loss": ".6f", "ms": ".2f"}


def route(
    snapshots: SnapshotsArgument,
    source: SourceOption = None,
    receivers: ReceiversOption = None,
    requests: RequestsOption = None,
    method: Annotated[str, typer.Option(help="The router: see docs/routers.md.")] = "refined",
    policy: PolicyOption = None,
    weights: WeightsOption = "1,1,1",
    rate_mbps: Annotated[
        float | None, typer.Option(help="Use only links with this much left.")
    ] = None,
    max_delay_ms: Annotated[float | None, typer.Option(help="Bound each receiver's path.")] = None,
    effort: Annotated[
        float | None, typer.Option(help="Multiplies the work of refined and local-search.")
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
    from rllib_m4mr.routing import make_router
    from rllib_m4mr.routing.first_use import without_waiting
    from rllib_m4mr.routing.registry import check_method
    from rllib_m4mr.routing.terms import check_terms

    if plot is not None:
        from rllib_m4mr.evaluation.pages import picture_format

        picture_format(plot)
    check_method(method)
    check_terms(rate_mbps, max_delay_ms)
    parsed, options = (
        Weights.parse(weights),
        reading(bw_unit, delay_unit, loss_unit, columns, bad_readings),
    )
    terms = {"rate_mbps": rate_mbps, "max_delay_ms": max_delay_ms}
    terms = {key: value for key, value in terms.items() if value is not None}
    asked = _checked_requests(snapshots, options, parse_group(source, receivers), requests)
    asked = [(request, terms | own) for request, own in asked]

    def routed() -> "tuple[Router, list[dict[str, Any]]]":
        router = make_router(method, policy=policy, weights=parsed, effort=effort)
        router.route(*asked[0][0], **asked[0][1])  # Untimed: the first tree pays for loading.
        # A router may refuse a late request, and then no partial output should have gone out.
        return router, list(_results(router, method, asked))

    router, results = without_waiting(
        routed, method, effort or 1, [request for request, _ in asked], any(t for _, t in asked)
    )
    if method == "policy":
        _warn_of_other_groups(router, [group for (_, group), _ in asked])
    if plot is not None:
        _plot(asked[0][0], results[0], plot)
    for line in map(json.dumps, results) if as_json else _table(results):
        typer.echo(line)


def _checked_requests(
    path: Path, options: dict[str, Any], group: "Group | None", file: Path | None
) -> "list[Asked]":
    from rllib_m4mr.collectors import read_snapshots
    from rllib_m4mr.collectors.formats.requests import read_requests
    from rllib_m4mr.envs import InputError

    if file is not None and group is None:
        return read_requests(file, read_snapshots(path, **options))
    if file is not None or group is None:
        raise InputError("Give either --source and --receivers, or --requests.")
    snapshots = read_snapshots(path, **options)
    try:
        for snapshot in snapshots:
            group.check(snapshot)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return [((snapshot, group), {}) for snapshot in snapshots]


def _warn_of_other_groups(router: "Router", groups: "Sequence[Group]") -> None:
    from rllib_m4mr.evaluation.contest import other_groups_warning

    if router.policy and (warning := other_groups_warning(router.policy, groups)):
        typer.echo(f"Warning: {warning}", err=True)


def _plot(request: "Request", result: dict[str, Any], path: Path) -> None:
    from rllib_m4mr.envs import Tree
    from rllib_m4mr.evaluation.drawing import draw, shortened
    from rllib_m4mr.evaluation.pages import save_figure

    snapshot, group = request
    title = (
        f"{result['method']} on snapshot {shortened(snapshot.label, 40)}\n"
        f"score {result['score']:.4f}, {result['bw_mbps']:.2f} Mbit/s, "
        f"{result['delay_ms']:.1f} ms, loss {result['loss']:.3%}"
    )
    save_figure(draw(snapshot, Tree(group, result["links"]), title=title), path)
    typer.echo(f"Drew the tree for snapshot {snapshot.label!r} in {path}", err=True)


def _results(router: "Router", method: str, asked: "Iterable[Asked]") -> Iterator[dict[str, Any]]:
    from rllib_m4mr.envs import measure

    for (snapshot, group), terms in asked:
        start = time.perf_counter()
        tree = router.route(snapshot, group, **terms)
        seconds = time.perf_counter() - start
        metrics = measure(snapshot, tree, router.weights)
        yield {
            "snapshot": snapshot.label,
            "source": group.source,
            "receivers": group.receivers,
            "method": method,
            "links": tree.links,
            "score": metrics.score,
            "bw_mbps": metrics.bw_mbps,
            "delay_ms": metrics.delay_ms,
            "loss": metrics.loss,
            **({"worst_delay_ms": metrics.worst_delay_ms} if "max_delay_ms" in terms else {}),
            "ms": round(seconds * 1000, 3),
        }


def _table(results: Iterable[dict[str, Any]]) -> Iterator[str]:
    """Plain lines, never wrapped or cut, so that they survive a pipe."""
    rows = [["snapshot", "group", "method", *TABLE_FIGURES, "links"]]
    for result in results:
        group = f"{result['source']}>{','.join(result['receivers'])}"
        figures = [format(result[key], spec) for key, spec in TABLE_FIGURES.items()]
        links = " ".join(f"{parent}>{child}" for parent, child in result["links"])
        rows.append([result["snapshot"], group, result["method"], *figures, links])
    layout = [
        f"{'>' if column[0] in TABLE_FIGURES else '<'}{max(map(len, column))}"
        for column in zip(*rows, strict=True)
    ]
    return ("  ".join(map(format, row, layout)).rstrip() for row in rows)
