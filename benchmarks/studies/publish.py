"""Writes the manual's page of benchmark results from the files in benchmarks/results.

Give it folders that `m4mr benchmark` wrote, and it first stores their results there.
`benchmarks/studies/published.sh` has the commands that made the present ones.
"""

import argparse
from pathlib import Path

from rllib_m4mr import BenchmarkResult
from rllib_m4mr.benchmark.report import as_markdown, plot_result
from rllib_m4mr.benchmark.results import RESULT_FILE
from rllib_m4mr.benchmark.tasks.catalogue import TASKS
from rllib_m4mr.evaluation.pages import save_figure

ROOT = Path(__file__).resolve().parents[2]
RESULTS = ROOT / "benchmarks" / "results"
PAGE = ROOT / "docs" / "benchmark-results.md"
PICTURED_TASK = "paper-v1"
PICTURE = "images/benchmark.png"
INTRODUCTION = """\
<!-- benchmarks/studies/publish.py writes this page. Change that script, or the stored results. -->

# Benchmark results

These are our results on [the benchmark's tasks](benchmark.md), whose page explains the methods and
the columns. Lower is better. A method beats the best classical one only if its whole paired
interval is below 0. Other work ran on the same machine, so take the times as rough.
"""


def read_result(file: Path) -> BenchmarkResult:
    """Reads a result, as benchmark.json holds it."""
    return BenchmarkResult.model_validate_json(file.read_text())


def command_for(result: BenchmarkResult) -> str:
    """Returns the command that gives a result again."""
    words = ["m4mr benchmark", result.task]
    if TASKS[result.task].needs_folder:
        words.append("--data DIR")
    for recipe in result.recipes:
        words.append(f"--recipe {recipe}")
    for recipe in list(result.recipes)[:1]:
        words.append(f"--seeds {len(result.methods[recipe].per_seed)}")
    return " ".join([*words, f"--out runs/{result.task}"])


def make_page() -> str:
    """Returns the page, with a section for each task that has a stored result."""
    sections = [INTRODUCTION]
    for task in TASKS:
        file = RESULTS / f"{task}.json"
        if not file.exists():
            continue
        result = read_result(file)
        sections += [f"## {task}\n", f"    {command_for(result)}\n", as_markdown(result)]
        sections.append(f"[Every seed and setting](../benchmarks/results/{file.name}) is stored.\n")
        if task == PICTURED_TASK:
            sections.append(f"![Each method's regret on {task}, with its interval]({PICTURE})\n")
    return "\n".join(sections)


def main() -> None:
    """Stores new results, and writes the page and its picture."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, help="folders with new results")
    parser.add_argument("--print", action="store_true", help="print the page, and don't write it")
    options = parser.parse_args()
    for folder in options.folders:
        for file in folder.rglob(RESULT_FILE):
            (RESULTS / f"{read_result(file).task}.json").write_bytes(file.read_bytes())
    if options.print:
        print(make_page(), end="")
        return
    PAGE.write_text(make_page())
    save_figure(plot_result(read_result(RESULTS / f"{PICTURED_TASK}.json")), PAGE.parent / PICTURE)


if __name__ == "__main__":
    main()
