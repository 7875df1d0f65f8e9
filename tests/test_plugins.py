"""Mistakes in a user's own code are named before Ray starts."""

import sys

import pytest

import rllib_m4mr as m4mr
from rllib_m4mr.controller.service.startup import load_startup
from support.problems import kite

FAULTY = """
import rllib_m4mr as m4mr

class Lazy(m4mr.Router):
    pass

class Listing(m4mr.Router):
    def grow(self, snapshot, group):
        return [("s", "r")]

class Inventive(m4mr.Router):
    def grow(self, snapshot, group):
        return m4mr.Tree(group, [("s", "nowhere"), ("nowhere", "r")])
"""
NETWORKS = """
import torch
import rllib_m4mr as m4mr

class Narrow(m4mr.QNetwork):
    def __init__(self, space, settings):
        super().__init__()
        self.layer = torch.nn.Linear(space["state"].shape[1], 1)

    def forward(self, state):
        return self.layer(state[:, 0, 0])

class Blind(Narrow):
    inputs = {"picture": ("trees",)}

class Broken(Narrow):
    def forward(self, state):
        return self.layer(state.flatten(1))

def wordy(step):
    return "good"
"""
GROUP = m4mr.Group("s", ["r"])


@pytest.fixture(autouse=True)
def working_folder(tmp_path, monkeypatch):
    files = {"faulty": FAULTY, "networks": NETWORKS, "raising": "\n1 / 0"}
    for name, text in files.items():
        (tmp_path / f"{name}.py").write_text(text)
    monkeypatch.chdir(tmp_path)
    yield
    for name in files:
        sys.modules.pop(name, None)


@pytest.mark.parametrize(
    ("method", "cause"),
    [
        ("absent:Router", "Put absent.py in the working folder"),
        ("raising:Router", r"ZeroDivisionError \(raising.py, line 2\)"),
        ("faulty:lazy", "Did you mean 'Lazy'"),
        ("json:JSONDecoder", "not a subclass of rllib_m4mr.Router"),
        ("faulty:Lazy", "Write `grow"),
        ("faulty:Listing", r"Return Tree\(group, links\)"),
        ("faulty:Inventive", "link s-nowhere"),
    ],
)
def test_a_router(method, cause):
    with pytest.raises(m4mr.InputError, match=cause):
        m4mr.make_router(method).route(kite(), GROUP)


def test_the_controller_checks_its_router_at_start_up(tmp_path):
    (tmp_path / "c.yaml").write_text("routing: {method: 'faulty:Other'}")
    with pytest.raises(m4mr.InputError, match=r"routing\.method: faulty:Other: faulty has no"):
        load_startup({"M4MR_CONFIG": "c.yaml"})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"model": "networks:Wide"}, "networks has no 'Wide'"),
        ({"model": "networks:Narrow"}, r"gives the shape \(3, 1\)"),
        ({"model": "networks:Blind"}, "'picture' among its inputs"),
        ({"model": "networks:Broken"}, r"RuntimeError \(networks.py, line 18\)"),
        ({"reward": "networks:wordy"}, "gave 'good'"),
    ],
)
def test_a_network_or_reward(change, cause, monkeypatch):
    monkeypatch.setattr("ray.init", lambda **_: pytest.fail("Ray starts."))
    with pytest.raises(m4mr.InputError, match=cause):
        m4mr.train(m4mr.Recipe().changed(change), snapshots=[kite()], group=GROUP, out="run")
