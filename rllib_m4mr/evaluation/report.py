"""An evaluation's tables, and the files in its folder: see docs/evaluation.md."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rllib_m4mr.collectors.files.atomic import check_folder, write_atomically
from rllib_m4mr.evaluation.drawing import draw
from rllib_m4mr.evaluation.pages import embedded, render_page
from rllib_m4mr.evaluation.plots import over_snapshots, regret_against_time
from rllib_m4mr.evaluation.results import PAPER_BASELINE, PAPER_FIGURES, Evaluation
from rllib_m4mr.evaluation.tables import ReportColumn, ReportTable

JSON, SUMMARY_CSV, TREES_CSV, REPORT = "evaluation.json", "summary.csv", "trees.csv", "report.html"
CONTENTS = (JSON, SUMMARY_CSV, TREES_CSV, REPORT)
METHOD = ReportColumn("method", "Method")


def write_results(result: Evaluation, folder: Path, overwrite: bool) -> None:
    check_folder(folder, CONTENTS, overwrite)  # Again: another run may have finished meanwhile.
    document = result.as_dict()
    against = {"regret_against": result.regret_against}
    contents = {
        JSON: json.dumps(document) + "\n",
        SUMMARY_CSV: _csv([means | against for means in document["summary"].values()]),
        TREES_CSV: _csv(document["trees"]),
    }
    for name, content in contents.items():
        write_atomically(folder / name, content)
    write_atomically(folder / REPORT, _page(result))


def tables(result: Evaluation) -> list[ReportTable]:
    """The figures for people, lowest regret first, in tables that fit a terminal."""
    ranked = [asdict(means) for means in sorted(result.summary.values(), key=lambda m: m.regret)]
    regret = [
        ReportColumn("score", "Score", ".4f"),
        ReportColumn("regret", "Regret", ".5f"),
        ReportColumn("regret_low", "95% from", ".5f"),
        ReportColumn("regret_high", "95% to", ".5f"),
        ReportColumn(
            "share_optimal", "Optimal" if result.regret_against == "optimum" else "Best", ".1%"
        ),
        ReportColumn("ms", "Time (ms)", ".2f"),
    ]
    trees = [
        ReportColumn("bw_mbps", "Mbit/s", ".2f"),
        ReportColumn("delay_ms", "Delay (ms)", ".1f"),
        ReportColumn("delay_per_link_ms", "Per link", ".2f"),
        ReportColumn("worst_delay_ms", "Worst", ".1f"),
        ReportColumn("loss", "Loss", ".3%"),
        ReportColumn("links", "Links", ".2f"),
        ReportColumn("spare_branches", "Spares", ".2f"),
    ]
    shown = [
        _table(f"Regret against the {result.regret_against}", [METHOD, *regret], ranked),
        _table(
            "The mean tree (Worst: delay to the slowest receiver. Spares: branches pruned)",
            [METHOD, *trees],
            ranked,
        ),
    ]
    if percent := result.percent_against_kmb_bw():
        columns = [
            ReportColumn(n, text.split(" (")[0], "+z.2f") for n, text in PAPER_FIGURES.items()
        ]
        rows = [means | percent[means["method"]] for means in ranked if means["method"] in percent]
        title = f"Change against {PAPER_BASELINE} (%), the paper's measure"
        shown.append(_table(title, [METHOD, *columns], rows))
    return shown


def _table(
    title: str, columns: Sequence[ReportColumn], rows: Sequence[Mapping[str, Any]]
) -> ReportTable:
    return ReportTable(title, columns, [[row[column.name] for column in columns] for row in rows])


def _csv(rows: Sequence[Mapping[str, Any]]) -> str:
    """Lists are written as JSON, since a node's name may hold any separator."""
    cells = [
        [json.dumps(v, ensure_ascii=False) if isinstance(v, list) else v for v in row.values()]
        for row in rows
    ]
    return ReportTable("", [ReportColumn(name, name) for name in rows[0]], cells).as_csv()


def _page(result: Evaluation) -> str:
    rivals = max(
        zip(*result.outcomes.values(), strict=True),
        key=lambda each: max(one.regret for one in each) - min(one.regret for one in each),
    )
    inches = 3.6 if len(rivals[0].snapshot.topology.nodes) <= 20 else 5.5
    return render_page(
        "evaluation/report.html",
        title="Evaluation report",
        result=result,
        tables=tables(result),
        regret_plot=embedded(regret_against_time(result)),
        snapshot_plots=embedded(over_snapshots(result)),
        shown=rivals[0],
        drawings=[(one, embedded(draw(one.snapshot, one.tree, inches=inches))) for one in rivals],
    )
