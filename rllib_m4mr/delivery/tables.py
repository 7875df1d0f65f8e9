"""A replay's tables."""

from collections.abc import Iterable

import numpy as np

from rllib_m4mr.delivery.results import Delivery, Replay
from rllib_m4mr.envs.delivery.ways import way_names
from rllib_m4mr.evaluation.tables import Column, Table

BUSIEST_SHOWN = 10
FIGURES = [
    Column("loss", "Loss", ".3%"),
    Column("refused", "Of it, not carried", ".3%"),
    Column("moves", "Moves", ".3f"),
    Column("delay_ms", "Delay (ms)", ".1f"),
    Column("links", "Links", ".2f"),
    Column("seconds", "Seconds", ".2f"),
]


def summary_table(deliveries: Iterable[Delivery], title: str = "The streams' traffic") -> Table:
    ranked = sorted(deliveries, key=lambda each: each.loss)
    refusals = any(each.refused for each in ranked)
    columns = [column for column in FIGURES if refusals or column.name != "refused"]
    rows = [[each.method, *(getattr(each, column.name) for column in columns)] for each in ranked]
    return Table(title, [Column("method", "Method"), *columns], rows)


def busiest_table(result: Replay) -> Table:
    trace, deliveries = result.trace, list(result.methods.values())
    running = np.array([step.wanted_mbps > 0 for step in deliveries[0].steps])
    capacity_mbps = trace.capacity_mbps[running]
    background = (trace.load_mbps[running] / np.where(capacity_mbps, capacity_mbps, np.inf)).T
    uses = [each.uses[running].T for each in deliveries]
    busiest = np.argsort(-np.max([use.mean(axis=1) for use in uses], axis=0), kind="stable")
    names = way_names(trace.topology)
    columns = [
        Column("u", "From"),
        Column("v", "To"),
        Column("background_use", "Background use", ".0%"),
        Column("background_overloaded", "Overloaded by it", ".0%"),
        *(Column(f"{each.method}_overloaded", f"With {each.method}", ".0%") for each in deliveries),
    ]
    rows = [
        [
            *names[way],
            float(background[way].mean()),
            *(float((use[way] > 1).mean()) for use in (background, *uses)),
        ]
        for way in busiest[:BUSIEST_SHOWN]
    ]
    return Table("The busiest links, and the share of steps that each is overloaded", columns, rows)
