"""Bridges whose own names are other nodes' names, as when Mininet counts them from 0."""

from rllib_m4mr.controller.core import messages
from rllib_m4mr.controller.web import views
from rllib_m4mr.envs import Topology
from support.fake_network import FakeNetwork, static_group


def test_a_reload_reads_the_files_names_as_the_start_did():
    network = FakeNetwork(Topology("123", ["12", "23"]), [static_group("s1", "s3")])
    network.switch_names = {"1": "s0", "2": "s1", "3": "s2"}
    network.start().tell(messages.Reconfigure(network.config))
    network.wait(1)
    assert network.send(("1", 1))[0] == {("3", 1): 1}


def test_the_name_shown_for_a_switch_refers_to_that_switch():
    network = FakeNetwork(Topology(["s1", "s2", "s3"], [("s1", "s2"), ("s2", "s3")]))
    network.switch_names = {"s1": "s0", "s2": "s1", "s3": "s2"}
    labels = [row["label"] for row in views.switches(network.start().core)]
    assert labels == ["s0", "s2", "s3"]
    assert list(map(network.core.names.resolve, labels)) == ["s1", "s2", "s3"]
