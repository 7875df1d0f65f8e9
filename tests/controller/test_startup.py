from pathlib import Path

import pytest

from rllib_m4mr.controller.datapaths import datapath_ids
from rllib_m4mr.controller.startup import load_startup
from rllib_m4mr.envs import InputError

ROOT = Path(__file__).parents[2]
KMB = "topology: paper\nrouting: {method: kmb-bw}\n"
GROUP = "{address: 239.1.1.1, source: 12, receivers: [2]}"


def start(folder, config, **variables):
    (folder / "controller.yaml").write_text(config)
    return load_startup({"M4MR_CONFIG": str(folder / "controller.yaml"), **variables})


def test_the_example_loads(tmp_path):
    example = (ROOT / "examples/controller.yaml").read_text()
    startup = start(tmp_path, example.replace("method: policy", "method: kmb-bw"))
    assert [each.node for each in startup.config.groups[0].receivers] == ["2", "4", "11"]
    assert startup.datapath_ids["12"] == 12


def test_a_version_1_config_loads_with_files_beside_it():
    startup = load_startup({"M4MR_CONFIG": str(ROOT / "tests/samples/controller-v1.yaml")})
    assert startup.datapath_ids == {"a": 1, "b": 0xABC, "c": 3, "d": 4}
    assert startup.config.groups[0].source.port == 4


@pytest.mark.parametrize(("choice", "bw_mbps"), [("", 7), (", snapshot: early", 5)])
def test_link_state_is_the_named_snapshot_or_the_last(tmp_path, choice, bw_mbps):
    rows = "snapshot,u,v,bw_mbps,delay_ms,loss\nearly,a,b,5,1,0\nlate,a,b,7,1,0\n"
    (tmp_path / "s.csv").write_text(rows)
    startup = start(tmp_path, f"link_state: {{file: s.csv{choice}}}\nrouting: {{method: kmb-bw}}")
    assert startup.snapshot.readings() == [("a", "b", bw_mbps, 1, 0)]


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("", "network is not described"),
        ("topology: paper", "Set M4MR_POLICY"),
        (KMB + "version: 2", "Upgrade"),
        (KMB + "grups: []", "'groups'"),
        ("topology: paper\nrouting: {method: kmb-bv}", "'kmb-bw'"),
        (KMB + "link_state: {file: absent.csv}", "absent.csv"),
        (KMB + f"groups: [{GROUP}, {GROUP}]", "Two groups"),
        (KMB + f"groups: [{GROUP.replace('239', '10')}]", "multicast address"),
        (KMB + f"groups: [{GROUP.replace('[2]', '[99]')}]", r"groups\[0\]: '99' is not a node"),
        (KMB + "switches: {1: 2}", "both have datapath id 2"),
    ],
)
def test_a_bad_config_is_explained(tmp_path, config, message):
    with pytest.raises(InputError, match=message) as caught:
        start(tmp_path, config)
    assert "controller.yaml" in str(caught.value)


@pytest.mark.ray
def test_a_group_that_the_policy_was_not_trained_for_is_named(tmp_path, trained_run, caplog):
    trained = "{address: 239.2.2.2, source: 12, receivers: [11, 2, 4]}"
    config = f"topology: paper\ngroups: [{GROUP}, {trained}]"
    start(tmp_path, config, M4MR_POLICY=str(trained_run / "policy.m4mr"))
    assert "239.1.1.1" in caplog.text
    assert "239.2.2.2" not in caplog.text


def test_a_damaged_policy_is_named(tmp_path):
    (tmp_path / "p.m4mr").write_bytes(b"PK")
    with pytest.raises(InputError, match=r"p\.m4mr is not a whole policy"):
        start(tmp_path, "topology: paper", M4MR_POLICY=str(tmp_path / "p.m4mr"))


def test_a_folder_that_is_no_checkpoint_is_named(tmp_path):
    with pytest.raises(InputError, match="as a checkpoint") as caught:
        start(tmp_path, "topology: paper", M4MR_POLICY=str(tmp_path))
    assert "Traceback" not in str(caught.value)


@pytest.mark.parametrize(
    ("nodes", "ids"),
    [
        (["7", "3"], [7, 3]),
        (["s10", "s2"], [10, 2]),
        (["1", "0"], [2, 1]),
        (["s1", "1"], [2, 1]),
        (["Oslo", "Bergen"], [2, 1]),
    ],
)
def test_datapath_ids_follow_the_names(nodes, ids):
    assert datapath_ids(nodes, {}) == dict(zip(nodes, ids, strict=True))
