"""A replay's tables: each method's figures, and the busiest links."""

from collections.abc import Iterable

import numpy as np

from rllib_m4mr.delivery.results import Delivery, Replay
from rllib_m4mr.envs.delivery.search.arcs import arc_names
from rllib_m4mr.evaluation.tables import ReportColumn, ReportTable

BUSIEST_ARCS_SHOWN = 10
# Each column is named after the attribute of `Delivery` that it shows.
SUMMARY_COLUMNS = [
    ReportColumn("method", "Method"),
    ReportColumn("loss", "Loss", ".3%"),
    ReportColumn("refused", "Of it, not carried", ".3%"),
    ReportColumn("moves", "Moves", ".3f"),
    ReportColumn("delay_ms", "Delay (ms)", ".1f"),
    ReportColumn("links", "Links", ".2f"),
    ReportColumn("seconds", "Seconds", ".2f"),
    ReportColumn("fallbacks", "Fallbacks", "d"),
]
# These are shown only if some method has any.
OPTIONAL_COLUMNS = ("refused", "fallbacks")


def summary_table(
    deliveries: Iterable[Delivery], title: str = "The streams' traffic"
) -> ReportTable:
    """Tabulates each method's figures, the lowest loss first.

    Args:
        deliveries: The methods' runs. Refusals and fallbacks get a column only if there are any.
        title: The table's title.
    """
    ranked = sorted(deliveries, key=lambda delivery: delivery.loss)
    unused = [name for name in OPTIONAL_COLUMNS if not any(getattr(each, name) for each in ranked)]
    columns = [column for column in SUMMARY_COLUMNS if column.name not in unused]
    rows = [[getattr(delivery, column.name) for column in columns] for delivery in ranked]
    return ReportTable(title, columns, rows)


def busiest_table(result: Replay) -> ReportTable:
    """Tabulates the arcs with the highest mean use under any method, and how often they overflow.

    Args:
        result: The replay. Only the steps at which a stream runs are counted.
    """
    trace = result.trace
    deliveries = list(result.methods.values())
    has_streams = np.array([step.wanted_mbps > 0 for step in deliveries[0].steps])
    capacity_mbps = trace.capacity_mbps[has_streams]
    # These are indexed [arc, step]. An arc with no capacity counts as unused.
    divisor_mbps = np.where(capacity_mbps > 0, capacity_mbps, np.inf)
    background_use = (trace.load_mbps[has_streams] / divisor_mbps).T
    method_uses = [delivery.uses[has_streams].T for delivery in deliveries]
    highest_mean_use = np.max([use.mean(axis=1) for use in method_uses], axis=0)
    busiest_arcs = np.argsort(-highest_mean_use, kind="stable")[:BUSIEST_ARCS_SHOWN]

    columns = [
        ReportColumn("u", "From"),
        ReportColumn("v", "To"),
        ReportColumn("background_use", "Background use", ".0%"),
        ReportColumn("background_overloaded", "Overloaded by it", ".0%"),
    ]
    for delivery in deliveries:
        method = delivery.method
        columns.append(ReportColumn(f"{method}_overloaded", f"With {method}", ".0%"))
    names = arc_names(trace.topology)
    rows = []
    for arc in busiest_arcs:
        overloaded_shares = [float((use[arc] > 1).mean()) for use in (background_use, *method_uses)]
        rows.append([*names[arc], float(background_use[arc].mean()), *overloaded_shares])
    title = "The busiest links, and the share of steps that each is overloaded"
    return ReportTable(title, columns, rows)
