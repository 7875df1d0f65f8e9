"""The figures of docs/learning.md: how well the convolutional DQN learns from rewards.

    judge FOLDER...       The best model of each trial in these sweeps, on fresh snapshots
    curves OUT            Regret against seconds for the recipes `default`, `guided` and `paper`

Every run has one core. `curves` keeps the runs that OUT already holds.
"""

import argparse
import json
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

from matplotlib.figure import Figure

import rllib_m4mr as m4mr
from rllib_m4mr.collectors.topologies.paper_network import PAPER_GROUP
from rllib_m4mr.envs.kernels.bank import SnapshotBank
from rllib_m4mr.envs.tree_env.observations import MatrixObserver
from rllib_m4mr.models.registry import build_model
from rllib_m4mr.models.tensors import set_weights
from rllib_m4mr.sweep.folder import SweepFolder
from rllib_m4mr.training.checkpointing.checkpoint import Checkpoint
from rllib_m4mr.training.checkpointing.validation import TreeValidator
from rllib_m4mr.training.task import SIMULATED_SNAPSHOTS, load_task

PICTURE = Path(__file__).parents[2] / "docs" / "images" / "learning.png"
FRESH_SNAPSHOTS = 2000
OTHER_SEEDS = range(101, 111)  # Of the simulator. Each makes other nodes the busy ones.
CAPTURE_TRAINING_SNAPSHOTS = 96
CURVE_MINUTES = 2.5
# Each recipe's legend, and the steps between the points of its curve.
CURVES = {
    "default": ("default: rewards alone", 16_000),
    "guided": ("guided: 90% imitation", 8_000),
    "paper": ("paper: rewards alone, as published", 250),
}


def regrets(snapshots: Sequence[m4mr.Snapshot], *methods: str, **options) -> dict[str, float]:
    """Returns each method's mean regret for the paper's group."""
    evaluation = m4mr.evaluate(snapshots, group=PAPER_GROUP, methods=methods, **options)
    return {method: evaluation.summary[method].regret for method in methods}


def judge(folders: Sequence[Path], capture_file: Path | None) -> None:
    """Prints each setting's regret on later snapshots than a sweep holds, and on other traffic."""
    if capture_file:
        test_sets = [m4mr.read_snapshots(capture_file)[CAPTURE_TRAINING_SNAPSHOTS:]]
    else:
        later = m4mr.simulate("paper", SIMULATED_SNAPSHOTS + FRESH_SNAPSHOTS)[SIMULATED_SNAPSHOTS:]
        other_traffic = [
            snapshot
            for seed in OTHER_SEEDS
            for snapshot in m4mr.simulate("paper", FRESH_SNAPSHOTS // len(OTHER_SEEDS), seed=seed)
        ]
        test_sets = [later, other_traffic]
    validators = [
        TreeValidator([(snapshot, PAPER_GROUP) for snapshot in test_set], m4mr.Recipe())
        for test_set in test_sets
    ]
    space = MatrixObserver(SnapshotBank(test_sets[0][:1])).space()
    for test_set in test_sets:
        print(regrets(test_set, "widest", "kmb-bw", "local-search"))

    for path in folders:
        record = SweepFolder.open(path).record
        by_change = defaultdict(list)
        for trial in record.trials:
            best = Checkpoint.read(path / str(trial.checkpoint)).best
            model = build_model(space, best.manifest.recipe).eval()
            set_weights(model, best.weights, trial.name)
            changes = [
                f"{key}: {trial.settings[key]}"
                for key in record.grid.vary
                if trial.settings[key] != record.recipe[key]
            ]
            by_test_set = [validator.evaluate(model)["regret"] for validator in validators]
            by_change[", ".join(changes) or "none"].append(by_test_set)
        print(f"\n{path}, which exported {record.best_trial().settings}")
        for change, by_seed in by_change.items():
            cells = [
                f"{fmean(values):.4f} ({min(values):.4f} to {max(values):.4f})"
                for values in zip(*by_seed, strict=True)
            ]
            print(f"| {change} | {' | '.join(cells)} |")


def learning_curve(name: str, out: Path) -> list[tuple[float, float]]:
    """Trains a recipe on simulated traffic, and returns (seconds, validation regret) points."""
    file = out / f"curve-{name}.json"
    if not file.exists():
        _, report_every_steps = CURVES[name]
        changes = {"minutes": CURVE_MINUTES, "report_every_steps": report_every_steps}
        reports = []
        m4mr.train(
            m4mr.load_recipe(name).changed(changes),
            group=PAPER_GROUP,
            threads=1,
            out=out / f"curve-{name}",
            on_report=reports.append,
        )
        points = [(report["seconds"], report["validation_regret"]) for report in reports]
        file.write_text(json.dumps(points))
    return json.loads(file.read_text())


def curves(out: Path) -> None:
    """Draws the three recipes' learning curves, with the widest tree's regret as a line."""
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    axes = figure.subplots()
    for (name, (legend, _)), marker in zip(CURVES.items(), "os^", strict=True):
        seconds, curve_regrets = zip(*learning_curve(name, out), strict=True)
        axes.plot(seconds, curve_regrets, marker=marker, markersize=3, label=legend)
        print(f"{name}: best {min(curve_regrets):.4f}, last {curve_regrets[-1]:.4f}")
    requests = load_task(group=PAPER_GROUP).validation_requests(m4mr.Recipe())
    widest = regrets([snapshot for snapshot, _ in requests], "widest")["widest"]
    print(f"widest: {widest:.4f}")
    axes.axhline(widest, color="grey", linestyle="--", label="widest: no learning")
    axes.set(xlabel="Seconds of training on one core", ylabel="Validation regret", yscale="log")
    axes.set_xlim(left=0)
    axes.legend(loc="center right")
    figure.savefig(PICTURE, dpi=90)


def main() -> None:
    """Runs the part named on the command line."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parts = parser.add_subparsers(required=True)
    judge_parser = parts.add_parser("judge")
    judge_parser.add_argument("folders", nargs="+", type=Path)
    judge_parser.add_argument(
        "--capture", dest="capture_file", type=Path, help="judge on its last 24 snapshots"
    )
    judge_parser.set_defaults(part=judge)
    curves_parser = parts.add_parser("curves")
    curves_parser.add_argument("out", type=Path)
    curves_parser.set_defaults(part=curves)
    options = vars(parser.parse_args())
    options.pop("part")(**options)


if __name__ == "__main__":
    main()
