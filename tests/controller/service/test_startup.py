import json
import shutil
from contextlib import closing

import pytest

from rllib_m4mr import read_snapshots, read_trace
from rllib_m4mr.controller.core.controller import Controller
from rllib_m4mr.controller.core.flows import Flow, FlowKind, FlowMatch
from rllib_m4mr.controller.core.groups.notes import decode_notes
from rllib_m4mr.controller.core.messages import RecordRound
from rllib_m4mr.controller.openflow.datapaths import datapath_ids, node_of_datapath
from rllib_m4mr.controller.service.startup import load_startup
from rllib_m4mr.controller.service.state import StateFolder
from rllib_m4mr.envs import InputError, Trace
from support.paths import ROOT

KMB = "topology: paper\nrouting: {method: kmb-bw}\n"
GROUP = "{address: 239.1.1.1, source: 12, receivers: [2]}"


def load_config(folder, config, **variables):
    (folder / "controller.yaml").write_text(config)
    return load_startup({"M4MR_CONFIG": str(folder / "controller.yaml"), **variables})


def test_the_example_loads(tmp_path):
    example = (ROOT / "examples/controller.yaml").read_text()
    startup = load_config(tmp_path, example)
    assert [receiver.node for receiver in startup.config.groups[0].receivers] == ["2", "4", "11"]
    assert startup.datapath_ids["12"] == 12


def test_a_version_1_config_loads_with_files_beside_it():
    startup = load_startup({"M4MR_CONFIG": str(ROOT / "tests/samples/controller-v1.yaml")})
    assert startup.datapath_ids == {"a": 1, "b": 0xABC, "c": 3, "d": 4}
    assert startup.config.groups[0].source.port == 4


@pytest.mark.parametrize(("choice", "bw_mbps"), [("", 7), (", snapshot: early", 5)])
def test_link_state_is_the_named_snapshot_or_the_last(tmp_path, choice, bw_mbps):
    rows = "snapshot,u,v,bw_mbps,delay_ms,loss\nearly,a,b,5,1,0\nlate,a,b,7,1,0\n"
    (tmp_path / "s.csv").write_text(rows)
    startup = load_config(
        tmp_path, f"link_state: {{file: s.csv{choice}}}\nrouting: {{method: kmb-bw}}"
    )
    assert startup.link_state.readings() == [("a", "b", bw_mbps, 1, 0)]


def test_the_config_settles_units_and_its_errors_name_the_key(tmp_path):
    (tmp_path / "s.csv").write_text("node1,node2,bwd,delay,pkloss\na,b,5000,0.002,3\n")
    (tmp_path / "net.csv").write_text("u,v,capacity,delay\na,b,9000,0.001\n")
    files = "topology: net.csv\nlink_state: {file: s.csv}\n"
    startup = load_config(tmp_path, files + "units: {bw: kbps, delay: s, loss: percent}")
    assert startup.link_state.readings() == [("a", "b", 5, 2, 0.03)]
    assert startup.topology.capacity_mbps.tolist() == [9]
    with pytest.raises(InputError, match=r"units\.loss"):
        load_config(tmp_path, files + "units: {bw: kbps, delay: s}")


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("http: {host: 0.0.0.0}", "needs a token"),
        ("http: {token_file: absent}", "absent"),
        ("http: {token_file: controller.yaml}", "one word"),
        ("groups: [{address: 239.1.1.1}]", "`source`, `receivers` or both"),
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
        load_config(tmp_path, config)
    assert "controller.yaml" in str(caught.value)


def test_it_needs_no_config():
    startup = load_startup({})
    assert (startup.topology, startup.config.method) == (None, None)
    assert (startup.config.openflow.host, startup.config.http.host) == ("127.0.0.1",) * 2


def test_a_version_1_state_folder_loads_and_is_one_controllers_alone(tmp_path):
    shutil.copytree(ROOT / "tests/samples/controller-state-v1", tmp_path / "state")
    config = load_config(tmp_path, f"groups: [{GROUP}]").config
    with closing(StateFolder(tmp_path / "state", keep=10)) as state:
        core = Controller(config)
        state.changes.apply_to(core)
        (group,) = core.groups.static_groups.values()
        assert (str(group.address), group.source.node) == ("239.2.2.2", "a")
        assert list(state.changes.pins.values()) == [(("a", "b"),)]
        assert len(read_snapshots(tmp_path / "state/snapshots")) == 2
        with pytest.raises(InputError, match="Another controller"):
            StateFolder(tmp_path / "state", keep=10)


@pytest.mark.parametrize(
    ("dpid", "has_topology", "node"),
    [(26, True, "Oslo"), (7, True, None), (7, False, "7"), (5, False, None)],
)
def test_a_switch_is_named_by_the_config_or_else_by_its_number(dpid, has_topology, node):
    assert node_of_datapath(dpid, {"Oslo": 26, "5": 9}, has_topology=has_topology) == node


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


def test_stored_terms_and_drains_load_from_a_folder_and_from_a_switch(tmp_path):
    shutil.copytree(ROOT / "tests/samples/controller-state-v1-terms", tmp_path / "state")
    with closing(StateFolder(tmp_path / "state", keep=0)) as state:
        core = Controller(load_config(tmp_path, "").config)
        state.changes.apply_to(core)
    group = core.groups.static_groups["ff05::1234"]
    assert (group.rate_mbps, group.reserved, group.priority, group.max_delay_ms) == (40, True, 2, 9)
    assert core.links.drains == {("a", "b")}
    matches = json.loads((ROOT / "tests/samples/switch-note-v1.json").read_text())
    (record,) = decode_notes(Flow(FlowKind.NOTE, FlowMatch(**fields)) for fields in matches)
    assert record.group == group


def test_a_stored_folder_with_a_trace_and_a_policy_loads_and_its_recording_goes_on(tmp_path):
    folder = tmp_path / "state"
    shutil.copytree(ROOT / "tests/samples/controller-state-v1-trace", folder)
    # An upload is stored byte for byte, so a stored policy file stands in for one.
    shutil.copy(ROOT / "tests/samples/policy-delivery-v2.m4mr", folder / "policy.m4mr")
    core = Controller(load_config(tmp_path, "groups: [{address: 'ff05::1', source: a}]").config)
    trace = read_trace(folder / "trace")
    last_step = Trace(
        trace.topology, trace.capacity_mbps[-1:], trace.delay_ms[-1:], trace.load_mbps[-1:]
    )
    with closing(StateFolder(folder, keep=100)) as state:
        state.changes.apply_to(core)
        assert state.policies_to_try(None) == [folder / "policy.m4mr", None]
        state.record(RecordRound(read_snapshots(folder / "snapshots")[0], last_step), 1.8e9)
    assert list(core.groups.static_groups) == ["ff05::2"]
    assert core.planner.pins == {"ff05::2": (("a", "b"), ("b", "c"))}
    assert core.links.drains == {("e",)}
    assert trace.load_mbps.sum(axis=1).tolist() == [15, 15, 15]
    assert trace.up.all(axis=1).tolist() == [True, True, False]
    for store in ("snapshots", "trace"):
        assert (folder / store / "v1-000000000003.csv").is_file()
    assert len(read_snapshots(folder / "snapshots")) == 4
    assert len(read_trace(folder / "trace")) == 4


def test_a_version_2_folder_and_note_give_revisions_deletions_and_grants(tmp_path):
    shutil.copytree(ROOT / "tests/samples/controller-state-v2", tmp_path / "state")
    core = Controller(load_config(tmp_path, f"groups: [{GROUP}]").config)
    with closing(StateFolder(tmp_path / "state", keep=0)) as state:
        state.changes.apply_to(core)
    catalog = core.groups.catalog
    assert list(catalog.groups) == ["239.2.2.2"]
    assert catalog.groups["239.2.2.2"].rate_mbps == 70
    assert catalog.granted_terms("239.2.2.2") == (40, True, 2, None)
    assert [record.revision for record in catalog.records.values()] == [3, 2, 3]
    matches = json.loads((ROOT / "tests/samples/switch-note-v2.json").read_text())
    records = decode_notes(Flow(FlowKind.NOTE, FlowMatch(**fields)) for fields in matches)
    assert {str(record.address): record for record in records} == catalog.records
