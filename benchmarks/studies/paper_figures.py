"""The curves and the table of docs/paper-study.md, from the folder that paper.sh fills."""

import struct
import sys
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

from matplotlib.figure import Figure
from tensorboardX.proto.event_pb2 import Event

from rllib_m4mr import Group, Snapshot, make_router, measure, read_snapshots
from rllib_m4mr.sweep.folder import SweepFolder

IMAGES = Path(__file__).parents[2] / "docs" / "images"
GROUP = Group("12", ["2", "4", "11"])
# The study trains on three snapshots, so one pass over them is three episodes.
EPISODES_PER_PASS = 3

# A record in a TensorBoard file is a length, its checksum, the event, and the event's checksum.
RECORD_LENGTH = struct.Struct("<Q")
CHECKSUM_BYTES = 4


def read_tensorboard_scalars(folder: Path) -> dict[str, dict[int, float]]:
    """Returns the scalars in a folder of TensorBoard event files, by name and then by step."""
    scalars: dict[str, dict[int, float]] = defaultdict(dict)
    for file in sorted(folder.iterdir()):
        content = file.read_bytes()
        offset = 0
        while offset < len(content):
            (length,) = RECORD_LENGTH.unpack_from(content, offset)
            event_start = offset + RECORD_LENGTH.size + CHECKSUM_BYTES
            event = Event.FromString(content[event_start : event_start + length])
            offset = event_start + length + CHECKSUM_BYTES
            for value in event.summary.value:
                scalars[value.tag][event.step] = value.simple_value
    return scalars


def mean_score(method: str, snapshots: Sequence[Snapshot]) -> float:
    """Returns a router's mean score for the paper's group on these snapshots."""
    router = make_router(method)
    return fmean(measure(snapshot, router.route(snapshot, GROUP)).score for snapshot in snapshots)


def draw_full_size_run(study_dir: Path) -> None:
    """Draws the learning curves of the run at the paper's full size, and prints its regret."""
    snapshots = read_snapshots(study_dir / "three.csv")
    scalars = read_tensorboard_scalars(study_dir / "paper" / "tensorboard")
    optimum = mean_score("exact", snapshots)
    kmb_regret = optimum - mean_score("kmb-bw", snapshots)
    scalars["regret"] = {
        step: optimum - score for step, score in scalars["validation_score"].items()
    }

    figure = Figure(figsize=(10, 2.8), layout="constrained")
    titles = {
        "episode_return_mean": "Reward for an episode",
        "episode_len_mean": "Steps in an episode",
        "regret": "Regret of the greedy tree",
    }
    axes_by_name = dict(zip(titles, figure.subplots(1, len(titles)), strict=True))
    for name, axes in axes_by_name.items():
        passes = [scalars["episodes"][step] / EPISODES_PER_PASS for step in scalars[name]]
        axes.plot(passes, list(scalars[name].values()))
        axes.set(title=titles[name], xlabel="Passes")
    regret_axes = axes_by_name["regret"]
    regret_axes.axhline(kmb_regret, color="grey", linestyle="--", label="kmb-bw")
    regret_axes.set_ylim(bottom=0)
    regret_axes.legend()
    figure.savefig(IMAGES / "paper-run.png", dpi=90)

    regrets = list(scalars["regret"].values())
    print(f"Full size: {passes[-1]:.0f} passes, {max(scalars['regret'])} steps")
    print(f"Regret: best {min(regrets):.4f}, last {regrets[-1]:.4f}, kmb-bw {kmb_regret:.4f}")


def draw_grid(study_dir: Path) -> None:
    """Draws a panel of regret curves for each varied setting, and prints the table's rows."""
    folder = SweepFolder.open(study_dir / "grid")
    figure = Figure(figsize=(12, 6.5), layout="constrained")
    for number, setting in enumerate(folder.record.grid.vary, start=1):
        axes = figure.add_subplot(2, 4, number, title=setting, xlabel="Passes", ylim=(-0.02, 0.8))
        trials = folder.record.trials_to_compare(setting)
        for trial in sorted(trials, key=lambda trial: trial.settings[setting]):
            history = folder.read_history(trial)
            value = trial.settings[setting]
            passes = [report["episodes"] / EPISODES_PER_PASS for report in history]
            regrets = [report["validation_regret"] for report in history]
            axes.plot(passes, regrets, label=f"{value:g}")
            episode_length = history[-1]["episode_len_mean"]
            print(
                f"| {setting} | {value:g} | {regrets[-1]:.3f} | {min(regrets):.3f} "
                f"| {episode_length:.1f} |"
            )
        below_axes = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.25), "frameon": False}
        axes.legend(fontsize="small", ncols=3, columnspacing=0.8, **below_axes)
    figure.supylabel("Regret of the greedy tree")
    figure.savefig(IMAGES / "paper-grid.png", dpi=80)


def main() -> None:
    """Draws both figures from the folder named on the command line."""
    study_dir = Path(sys.argv[1])
    IMAGES.mkdir(exist_ok=True)
    draw_full_size_run(study_dir)
    draw_grid(study_dir)


if __name__ == "__main__":
    main()
