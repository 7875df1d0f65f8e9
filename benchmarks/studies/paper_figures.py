"""The curves and the table of docs/paper-study.md, from the folder that paper.sh fills."""

import struct
import sys
from collections import defaultdict
from pathlib import Path
from statistics import fmean

from matplotlib.figure import Figure
from tensorboardX.proto.event_pb2 import Event

from rllib_m4mr import Group, make_router, measure, read_snapshots
from rllib_m4mr.sweep.folder import SweepFolder

IMAGES = Path(__file__).parents[2] / "docs" / "images"
GROUP = Group("12", ["2", "4", "11"])
SNAPSHOTS = 3


def scalars(folder: Path) -> dict[str, dict[int, float]]:
    """TensorBoard's figures by name and step. A record is a length, the event, and checksums."""
    found: dict[str, dict[int, float]] = defaultdict(dict)
    for file in sorted(folder.iterdir()):
        content, at = file.read_bytes(), 0
        while at < len(content):
            (length,) = struct.unpack_from("<Q", content, at)
            event = Event.FromString(content[at + 12 : at + 12 + length])
            at += 16 + length
            for value in event.summary.value:
                found[value.tag][event.step] = value.simple_value
    return found


def draw_full_size(out: Path) -> None:
    snapshots, logged = read_snapshots(out / "three.csv"), scalars(out / "paper" / "tensorboard")
    optimum, kmb = (
        fmean(measure(each, router.route(each, GROUP)).score for each in snapshots)
        for router in map(make_router, ("exact", "kmb-bw"))
    )
    logged["regret"] = {step: optimum - score for step, score in logged["validation_score"].items()}
    figure = Figure(figsize=(10, 2.8), layout="constrained")
    titles = {
        "episode_return_mean": "Reward for an episode",
        "episode_len_mean": "Steps in an episode",
        "regret": "Regret of the greedy tree",
    }
    for axes, (name, title) in zip(figure.subplots(1, 3), titles.items(), strict=True):
        passes = [logged["episodes"][step] / SNAPSHOTS for step in logged[name]]
        axes.plot(passes, list(logged[name].values()))
        axes.set(title=title, xlabel="Passes")
    axes.axhline(optimum - kmb, color="grey", linestyle="--", label="kmb-bw")
    axes.set_ylim(bottom=0)
    axes.legend()
    figure.savefig(IMAGES / "paper-run.png", dpi=90)
    regrets = list(logged["regret"].values())
    print(f"Full size: {passes[-1]:.0f} passes, {max(logged['regret'])} steps")
    print(f"Regret: best {min(regrets):.4f}, last {regrets[-1]:.4f}, kmb-bw {optimum - kmb:.4f}")


def draw_grid(out: Path) -> None:
    folder, figure = SweepFolder.open(out / "grid"), Figure(figsize=(12, 6.5), layout="constrained")
    for number, setting in enumerate(folder.record.grid.vary, start=1):
        axes = figure.add_subplot(2, 4, number, title=setting, xlabel="Passes", ylim=(-0.02, 0.8))
        trials = folder.record.trials_that_study(setting)
        for trial in sorted(trials, key=lambda each: each.settings[setting]):
            history, value = folder.read_history(trial), trial.settings[setting]
            passes = [report["episodes"] / SNAPSHOTS for report in history]
            regrets = [report["validation_regret"] for report in history]
            axes.plot(passes, regrets, label=f"{value:g}")
            length = history[-1]["episode_len_mean"]
            print(
                f"| {setting} | {value:g} | {regrets[-1]:.3f} | {min(regrets):.3f} | {length:.1f} |"
            )
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.25), "frameon": False}
        axes.legend(fontsize="small", ncols=3, columnspacing=0.8, **below)
    figure.supylabel("Regret of the greedy tree")
    figure.savefig(IMAGES / "paper-grid.png", dpi=80)


if __name__ == "__main__":
    IMAGES.mkdir(exist_ok=True)
    draw_full_size(Path(sys.argv[1]))
    draw_grid(Path(sys.argv[1]))
