"""A replay's tables."""

from collections.abc import Iterable

import numpy as np

from rllib_m4mr.delivery.results import Delivery, Replay
from rllib_m4mr.envs.delivery.arcs import arc_names
from rllib_m4mr.evaluation.tables import ReportColumn, ReportTable

BUSIEST_SHOWN = 10
FIGURES = [
    ReportColumn("loss", "Loss", ".3%"),
    ReportColumn("refused", "Of it, not carried", ".3%"),
    ReportColumn("moves", "Moves", ".3f"),
    ReportColumn("delay_ms", "Delay (ms)", ".1f"),
    ReportColumn("links", "Links", ".2f"),
    ReportColumn("seconds", "Seconds", ".2f"),
]


def summary_table(
    deliveries: Iterable[Delivery], title: str = "The streams' traffic"
) -> ReportTable:
    ranked = sorted(deliveries, key=lambda each: each.loss)
    refusals = any(each.refused for each in ranked)
    columns = [column for column in FIGURES if refusals or column.name != "refused"]
    rows = [[each.method, *(getattr(each, column.name) for column in columns)] for each in ranked]
    return ReportTable(title, [ReportColumn("method", "Method"), *columns], rows)


def busiest_table(result: Replay) -> ReportTable:
    trace, deliveries = result.trace, list(result.methods.values())
    running = np.array([step.wanted_mbps > 0 for step in deliveries[0].steps])
    capacity_mbps = trace.capacity_mbps[running]
    background = (trace.load_mbps[running] / np.where(capacity_mbps, capacity_mbps, np.inf)).T
    uses = [each.uses[running].T for each in deliveries]
    busiest = np.argsort(-np.max([use.mean(axis=1) for use in uses], axis=0), kind="stable")
    names = arc_names(trace.topology)
    columns = [
        ReportColumn("u", "From"),
        ReportColumn("v", "To"),
        ReportColumn("background_use", "Background use", ".0%"),
        ReportColumn("background_overloaded", "Overloaded by it", ".0%"),
        *(
            ReportColumn(f"{each.method}_overloaded", f"With {each.method}", ".0%")
            for each in deliveries
        ),
    ]
    rows = [
        [
            *names[arc],
            float(background[arc].mean()),
            *(float((use[arc] > 1).mean()) for use in (background, *uses)),
        ]
        for arc in busiest[:BUSIEST_SHOWN]
    ]
    return ReportTable(
        "The busiest links, and the share of steps that each is overloaded", columns, rows
    )
