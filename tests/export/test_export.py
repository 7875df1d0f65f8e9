import json
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import torch

from rllib_m4mr.collectors import load_topology, simulate, write_snapshots
from rllib_m4mr.envs import Group, InputError, Snapshot, measure
from rllib_m4mr.export import export_policy
from rllib_m4mr.routing import load_policy, make_router
from rllib_m4mr.routing.starts import example_starts
from rllib_m4mr.training.task import load_task
from support.problems import PAPER_GROUP, kite

pytestmark = pytest.mark.ray


@pytest.fixture
def policy_file(trained_run):
    return trained_run / "policy.m4mr"


def test_the_policy_has_the_q_values_of_rllibs_own_checkpoint(trained_run, policy_file):
    from ray.rllib.core.rl_module import RLModule

    module = RLModule.from_checkpoint(
        trained_run / "checkpoint/learner_group/learner/rl_module/default_policy"
    )
    policy = load_policy(policy_file)
    observer, states = example_starts(policy.manifest, 5)
    observations = observer.observe(states)
    expected = module.network(torch.from_numpy(observations["state"])).detach()
    np.testing.assert_allclose(policy.q_values(observations), expected, atol=1e-5)


def test_the_policy_scores_what_its_manifest_says(policy_file):
    from rllib_m4mr.training import Recipe

    router = make_router("policy", policy=policy_file)
    requests = load_task(group=PAPER_GROUP).validation_requests(Recipe())
    scores = [measure(snapshot, router.route(snapshot, g)).score for snapshot, g in requests]
    assert np.mean(scores) == pytest.approx(router.policy.manifest.validation["score"], abs=2e-3)


def test_routing_imports_neither_ray_nor_pytorch(policy_file, tmp_path):
    write_snapshots(simulate(load_topology("paper"), 1), tmp_path / "s.csv")
    command = [sys.executable, "-X", "importtime", "-m", "rllib_m4mr", "route", tmp_path / "s.csv"]
    command += ["--source", "1", "--receivers", "9", "--method", "policy", "--policy", policy_file]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert imported & {"ray", "torch", "onnxruntime"} == {"onnxruntime"}


def test_the_file_names_no_path(policy_file):
    assert b"convolution.py" not in policy_file.read_bytes()


def test_links_that_are_down_or_in_another_order(policy_file):
    readings = simulate(load_topology("paper"), 1)[0].readings()
    kept = [(v, u, *rest) for u, v, *rest in reversed(readings) if {u, v} != {"12", "14"}]
    snapshot = Snapshot.from_readings(kept)
    tree = make_router("policy", policy=policy_file).route(snapshot, PAPER_GROUP)
    assert measure(snapshot, tree).links == len(tree.links)


def test_another_topology(policy_file):
    with pytest.raises(InputError, match="trained on another topology"):
        make_router("policy", policy=policy_file).route(kite(), Group("s", ["r"]))


@pytest.mark.parametrize("kept", [0, 0.01, 0.5, 0.9999])
def test_a_truncated_file(policy_file, tmp_path, kept):
    content = policy_file.read_bytes()
    (tmp_path / "cut").write_bytes(content[: int(kept * len(content))])
    with pytest.raises(InputError, match="truncated"):
        load_policy(tmp_path / "cut")


@pytest.mark.parametrize(
    ("changes", "network", "cause"),
    [
        ({"format_version": 99}, None, "Upgrade"),
        ({"links": [["1", "2"]]}, None, "does not run"),
        ({}, b"not onnx", "does not run"),
        ({}, bytes(10**7), "unpacks to"),
    ],
    ids=["newer", "misfit", "garbage", "huge"],
)
def test_an_altered_file(policy_file, tmp_path, changes, network, cause):
    with (
        zipfile.ZipFile(policy_file) as original,
        zipfile.ZipFile(tmp_path / "p", "w", zipfile.ZIP_DEFLATED) as altered,
    ):
        manifest = json.loads(original.read("manifest.json")) | changes
        altered.writestr("manifest.json", json.dumps(manifest))
        altered.writestr("network.onnx", network or original.read("network.onnx"))
    with pytest.raises(InputError, match=cause):
        load_policy(tmp_path / "p")


def test_a_damaged_checkpoint(trained_run, tmp_path):
    shutil.copy(trained_run / "checkpoint/manifest.json", tmp_path)
    with pytest.raises(InputError, match="not a whole checkpoint"):
        export_policy(tmp_path, tmp_path / "p")
    np.savez(tmp_path / "network.npz", weights=np.array([print], dtype=object))
    with pytest.raises(InputError, match="damaged"):
        export_policy(tmp_path, tmp_path / "p")
    assert not (tmp_path / "p").exists()
