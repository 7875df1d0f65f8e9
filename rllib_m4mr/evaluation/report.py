"""An evaluation's tables, and the files in its folder, which docs/evaluation.md describes."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rllib_m4mr.collectors.files.atomic import check_output_folder, write_atomically
from rllib_m4mr.evaluation.drawing import draw_network
from rllib_m4mr.evaluation.pages import figure_data_url, render_page
from rllib_m4mr.evaluation.plots import plot_metrics_over_snapshots, plot_regret_against_time
from rllib_m4mr.evaluation.results import PAPER_BASELINE, PAPER_METRICS, Evaluation, RequestResult
from rllib_m4mr.evaluation.tables import OBJECTIVE_FORMAT, Cell, ReportColumn, ReportTable

EVALUATION_JSON = "evaluation.json"
SUMMARY_CSV = "summary.csv"
TREES_CSV = "trees.csv"
REPORT_HTML = "report.html"
RESULT_FILES = (EVALUATION_JSON, SUMMARY_CSV, TREES_CSV, REPORT_HTML)
METHOD_COLUMN = ReportColumn("method", "Method")
# A network with more nodes than this is drawn larger.
MAX_SMALL_NETWORK_NODES = 20

# A table's rows, each with its values by column name.
_Records = Sequence[Mapping[str, Any]]


def write_results(evaluation: Evaluation, folder: Path, overwrite: bool) -> None:
    """Writes an evaluation as JSON, CSV and an HTML report.

    Args:
        evaluation: What to write.
        folder: Where the files go.
        overwrite: Whether to replace results that the folder already holds.

    Raises:
        InputError: If the folder can't be written to, or holds results that must not be replaced.
    """
    # `evaluate` checked this at its start, but another run may have finished since.
    check_output_folder(folder, RESULT_FILES, overwrite)
    document = evaluation.as_dict()
    summaries = [
        means | {"regret_against": evaluation.regret_against}
        for means in document["summary"].values()
    ]
    contents = {
        EVALUATION_JSON: json.dumps(document) + "\n",
        SUMMARY_CSV: _format_csv(summaries),
        TREES_CSV: _format_csv(document["trees"]),
    }
    for name, content in contents.items():
        write_atomically(folder / name, content)
    write_atomically(folder / REPORT_HTML, _render_report(evaluation))


def summary_tables(evaluation: Evaluation) -> list[ReportTable]:
    """Returns the methods' means, lowest regret first, in tables that fit a terminal."""
    summaries = sorted(evaluation.summary.values(), key=lambda means: means.regret)
    ranked = [asdict(means) for means in summaries]
    result = [_regret_table(evaluation, ranked), _mean_tree_table(ranked)]
    if percentages := evaluation.percent_against_kmb_bw():
        result.append(_baseline_table(percentages, ranked))
    return result


def _regret_table(evaluation: Evaluation, ranked: _Records) -> ReportTable:
    share_heading = "Optimal" if evaluation.regret_against == "optimum" else "Best"
    regret_format = ".4g" if evaluation.objective else ".5f"
    columns = [
        METHOD_COLUMN,
        ReportColumn("score", "Score", _score_format(evaluation)),
        ReportColumn("regret", "Regret", regret_format),
        ReportColumn("regret_low", "95% from", regret_format),
        ReportColumn("regret_high", "95% to", regret_format),
        ReportColumn("share_optimal", share_heading, ".1%"),
        ReportColumn("ms", "Time (ms)", ".2f"),
    ]
    return _build_table(f"Regret against the {evaluation.regret_against}", columns, ranked)


def _score_format(evaluation: Evaluation) -> str:
    return OBJECTIVE_FORMAT if evaluation.objective else ".4f"


def _mean_tree_table(ranked: _Records) -> ReportTable:
    columns = [
        METHOD_COLUMN,
        ReportColumn("bw_mbps", "Mbit/s", ".2f"),
        ReportColumn("delay_ms", "Delay (ms)", ".1f"),
        ReportColumn("delay_per_link_ms", "Per link", ".2f"),
        ReportColumn("worst_delay_ms", "Worst", ".1f"),
        ReportColumn("loss", "Loss", ".3%"),
        ReportColumn("links", "Links", ".2f"),
        ReportColumn("spare_branches", "Spares", ".2f"),
    ]
    title = "The mean tree (Worst: delay to the slowest receiver. Spares: branches pruned)"
    return _build_table(title, columns, ranked)


def _baseline_table(
    percentages: Mapping[str, Mapping[str, float | None]], ranked: _Records
) -> ReportTable:
    columns = [METHOD_COLUMN]
    for metric, heading in PAPER_METRICS.items():
        heading_without_unit, _, _ = heading.partition(" (")
        columns.append(ReportColumn(metric, heading_without_unit, "+z.2f"))
    methods = [means["method"] for means in ranked if means["method"] in percentages]
    records = [{"method": method, **percentages[method]} for method in methods]
    title = f"Change against {PAPER_BASELINE} (%), the paper's measure"
    return _build_table(title, columns, records)


def _build_table(title: str, columns: Sequence[ReportColumn], records: _Records) -> ReportTable:
    rows = [[record[column.name] for column in columns] for record in records]
    return ReportTable(title, columns, rows)


def _format_csv(records: _Records) -> str:
    columns = [ReportColumn(name, name) for name in records[0]]
    rows = [[_csv_cell(value) for value in record.values()] for record in records]
    return ReportTable("", columns, rows).as_csv()


def _csv_cell(value: Cell | list[Any]) -> Cell:
    """Writes a list as JSON, since a node's name may hold any separator."""
    if isinstance(value, list):
        return json.dumps(value, ensure_ascii=False)
    return value


def _render_report(evaluation: Evaluation) -> str:
    """Returns the HTML report. It draws the request on which the methods differ most."""
    outcomes_by_request = zip(*evaluation.outcomes.values(), strict=True)
    outcomes = max(outcomes_by_request, key=_regret_range)
    example = outcomes[0]
    is_small_network = len(example.snapshot.topology.nodes) <= MAX_SMALL_NETWORK_NODES
    inches = 3.6 if is_small_network else 5.5
    drawings = [
        (outcome, figure_data_url(draw_network(outcome.snapshot, outcome.tree, inches=inches)))
        for outcome in outcomes
    ]
    return render_page(
        "evaluation/report.html",
        title="Evaluation report",
        result=evaluation,
        tables=summary_tables(evaluation),
        regret_plot=figure_data_url(plot_regret_against_time(evaluation)),
        snapshot_plots=figure_data_url(plot_metrics_over_snapshots(evaluation)),
        has_policy_row=any(method.split()[0] == "policy" for method in evaluation.summary),
        example=example,
        score_format="%" + _score_format(evaluation),
        is_small_network=is_small_network,
        drawings=drawings,
    )


def _regret_range(outcomes: Sequence[RequestResult]) -> float:
    regrets = [outcome.regret for outcome in outcomes]
    return max(regrets) - min(regrets)
