"""Checking a config file, and reloading it in a simulated controller."""

import pytest
import yaml

from fault_simulation.model.layout import Layout
from fault_simulation.model.scheduler import SimulatedThread
from fault_simulation.model.writes import GroupSpec
from fault_simulation.runner import simulating
from fault_simulation.steps import PutGroup, ReloadGroup, ReloadRouting, Restart, Wait
from rllib_m4mr.controller.service.reloading import ConfigReloader
from rllib_m4mr.controller.service.startup import load_startup
from support.paths import ROOT

ADDRESS = "239.0.0.1"
SPEC = GroupSpec("1:1", ("2:1",))
LAYOUT = Layout(groups=((ADDRESS, SPEC),), described=False)
OTHER_GROUP = {"address": ADDRESS, "source": "1", "receivers": ["3"]}


def reload_file(simulation, path, **changes):
    """Reload the layout's config with some keys replaced, and return the warnings."""
    path.write_text(yaml.safe_dump(LAYOUT.config() | changes))
    world = simulation.world
    process = world.control.leader
    reloader = ConfigReloader(process.runtime, lambda: load_startup({"M4MR_CONFIG": str(path)}))
    world.scheduler.owner = process
    SimulatedThread(world.scheduler, reloader.reload)
    simulation.play(Wait(1))
    return " ".join(process.get("status")["warnings"])


def receivers_by_address(simulation):
    rows = simulation.world.control.leader.get("groups")
    return {row["address"]: row["receivers"] for row in rows}


def test_groups_method_and_protection_follow_the_file_while_the_invariants_hold():
    with simulating(LAYOUT) as simulation:
        get = simulation.world.control.leader.get
        simulation.play(Wait(3), ReloadGroup(GroupSpec("2:1", ("4:1",), 40, 0)), Wait(1))
        assert [row["reserved_mbps"] for row in get("groups")] == [0, 40]
        simulation.play(ReloadRouting("kmb-bw", protect=True), Wait(1))
        assert get("status")["method"] == "kmb-bw"
        assert [len(row["detours"]) for row in get("trees")] == [1, 2]
        simulation.play(ReloadGroup(None), ReloadRouting("priced", protect=False), Wait(3))
        assert [(row["address"], row["detours"]) for row in get("trees")] == [(ADDRESS, [])]
        simulation.play(Restart(0.01))
        simulation.come_to_rest()


def test_what_is_not_applied_is_named_and_touches_no_flow(tmp_path):
    path = tmp_path / "controller.yaml"
    (tmp_path / "bad.m4mr").write_bytes(b"PK")
    ipv6_group = {"address": "ff05::1", "source": "1"}
    with simulating(LAYOUT) as simulation:
        simulation.play(Wait(3))
        table_changes = simulation.world.table_changes
        for changes, warning in [
            ({"groups": [OTHER_GROUP], "grups": 1}, f"Kept the old config. {path}: unknown key"),
            ({"groups": [OTHER_GROUP], "routing": {"policy": "bad.m4mr"}}, "not a whole policy"),
            ({"groups": [ipv6_group], "ipv6": True}, "The new one needs a restart"),
            ({"http": {"port": 9}, "unicast": True}, "changes to `http.port`, `unicast`."),
        ]:
            assert warning in reload_file(simulation, path, **changes)
        assert reload_file(simulation, path) == ""
        assert receivers_by_address(simulation) == {ADDRESS: ["2"]}
        assert simulation.world.table_changes == table_changes


def test_the_apis_changes_outlast_a_reload(tmp_path):
    with simulating(LAYOUT) as simulation:
        changed = GroupSpec("1:1", ("4:1",))
        simulation.play(PutGroup(ADDRESS, changed), PutGroup("239.0.0.2", SPEC), Wait(1))
        warning = reload_file(simulation, tmp_path / "controller.yaml", groups=[OTHER_GROUP])
        assert f"The API's changes to {ADDRESS} override" in warning
        assert receivers_by_address(simulation) == {ADDRESS: ["4"], "239.0.0.2": ["2"]}


def test_the_example_passes_the_check(m4mr):
    result = m4mr("controller", "--config", ROOT / "examples/controller.yaml", "--check")
    assert result.code == 0
    assert "is valid. Network: 14 switches. Static groups: 1." in result.out


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("topology: paper\ngroups: [{address: 239.1.1.1, source: 99}]", "'99' is not a node"),
        ("openflow: {tls: {cert_file: junk, key_file: junk, ca_file: junk}}", "for TLS"),
        ("state_dir: junk/state", "is no folder"),
        ("state_dir: .", "groups.json"),
        ("state_dir: new\nrouting: {policy: junk}", "not a whole policy"),
    ],
)
def test_the_check_reads_every_file_and_writes_none(m4mr, tmp_path, text, cause):
    config = tmp_path / "controller.yaml"
    config.write_text(text)
    for name in ("junk", "groups.json"):
        (tmp_path / name).write_text("PK")
    result = m4mr("controller", "--config", config, "--check")
    assert result.code == 2
    assert cause in result.err
    assert str(config) in result.err
    assert len(list(tmp_path.iterdir())) == 3
