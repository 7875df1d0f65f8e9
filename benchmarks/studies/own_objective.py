"""The figures of docs/objectives.md: policies that were trained for an objective.

Run it from examples/, with a folder for the runs and, if not all, the names of the studies:

    python ../benchmarks/studies/own_objective.py OUT [links] [energy] [changing]

Every run has one core, and those that OUT already holds are kept. Both objectives add up a cost for
each link. So the optimum is known here: it is the tree of `exact`, with those costs as the delays.
"""

import sys
from pathlib import Path

import numpy as np

import rllib_m4mr as m4mr
from rllib_m4mr.envs.kernels.bank import SnapshotBank
from rllib_m4mr.envs.objectives.completion import cheapest_trees

TRAINING_SNAPSHOTS = 1200
TEST_SNAPSHOTS = 100
OBJECTIVES = {"links": "few_links", "energy": "low_energy", "changing": "low_energy"}
# Each model's base recipe, and what is changed in it besides the objective.
MODELS = {"conv": ("default", {}), "ppo": ("ppo", {}), "graph": ("fine-tune", {"steps": 16_000})}


class ByLinkCost(m4mr.Router):
    """Runs a built-in method with each link's cost as its delay, and only delay counting."""

    def __init__(self, method: str, attribute: str | None) -> None:
        super().__init__()
        self._router = m4mr.make_router(method, weights=(0, 1, 0))
        self._attribute = attribute

    def grow(self, snapshot: m4mr.Snapshot, group: m4mr.Group) -> m4mr.Tree:
        """Returns that method's tree."""
        ones = np.ones(len(snapshot.up))
        costs = link_costs(snapshot, self._attribute)
        return self._router.route(m4mr.Snapshot(snapshot.topology, ones, costs, 0 * ones), group)


class Optimum(ByLinkCost):
    """The cheapest tree there is."""


class KmbByCost(ByLinkCost):
    """The classical Steiner heuristic, told the links' costs."""


class NearestReceiver(m4mr.Router):
    """The heuristic that completes trees for the reward: join the nearest receiver, and repeat."""

    def __init__(self, attribute: str | None) -> None:
        super().__init__()
        self._attribute = attribute

    def grow(self, snapshot: m4mr.Snapshot, group: m4mr.Group) -> m4mr.Tree:
        """Returns its tree."""
        costs = np.array([link_costs(snapshot, self._attribute)])
        (parent_link,) = cheapest_trees(SnapshotBank([snapshot]), group, costs)
        return m4mr.Tree.from_link_indices(snapshot.topology, group, parent_link)


def link_costs(snapshot: m4mr.Snapshot, attribute: str | None) -> np.ndarray:
    """Returns each link's value of an attribute, or with None, 1 for each."""
    return snapshot.attribute(attribute) if attribute else np.ones(len(snapshot.up))


def snapshots_of(study: str, count: int, seed: int) -> list[m4mr.Snapshot]:
    """Simulates the example's network. For `changing`, each snapshot draws its links' energy."""
    snapshots = m4mr.simulate("energy.csv", count, seed=seed)
    if study != "changing":
        return snapshots
    rng = np.random.default_rng(seed)
    return [
        snapshot.with_attributes({"energy": rng.uniform(10, 90, len(snapshot.up))})
        for snapshot in snapshots
    ]


def trained(out: Path, study: str, model: str) -> Path:
    """Returns the policy of one run, which is trained if need be."""
    folder = out / f"{study}-{model}"
    if not (folder / "policy.m4mr").exists():
        base, changes = MODELS[model]
        objective = f"objectives:{OBJECTIVES[study]}"
        recipe = m4mr.load_recipe(base).changed(changes | {"objective": objective})
        snapshots = snapshots_of(study, TRAINING_SNAPSHOTS, seed=0)
        m4mr.train(recipe, snapshots=snapshots, out=folder, threads=1)
    return folder / "policy.m4mr"


def report(out: Path, study: str) -> None:
    """Prints each method's mean cost and share of optimal trees, on fresh snapshots."""
    attribute = None if study == "links" else "energy"
    baselines = [
        Optimum("exact", attribute),
        KmbByCost("kmb-delay", attribute),
        NearestReceiver(attribute),
    ]
    evaluation = m4mr.evaluate(
        snapshots_of(study, TEST_SNAPSHOTS, seed=1),
        objective=f"objectives:{OBJECTIVES[study]}",
        policy=[*(trained(out, study, model) for model in MODELS), "packaged"],
        methods=["policy", "objective-search", "local-search", "spt", *baselines],
    )
    print(f"\n{study}: {evaluation.description}")
    for method, means in evaluation.summary.items():
        print(f"| {method} | {-means.score:.3f} | {means.share_optimal:.1%} |")


if __name__ == "__main__":
    for name in sys.argv[2:] or OBJECTIVES:
        report(Path(sys.argv[1]), name)
