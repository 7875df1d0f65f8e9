import base64
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from rllib_m4mr.envs import Topology
from rllib_m4mr.evaluation.drawing import draw_network
from rllib_m4mr.evaluation.pages import figure_data_url
from rllib_m4mr.sweep.folder import SweepFolder
from rllib_m4mr.sweep.results.report import learning_curves
from support.paths import SAMPLES


def places(topology):
    return np.asarray(draw_network(topology).axes[0].collections[2].get_offsets())


@pytest.mark.parametrize("links", ["ab", "ab bc", "ab cd", "ab ac ad ae af", "ab bc ca de"])
def test_no_node_hides_another(links):
    distances = pdist(places(Topology.from_links(links.split())))
    assert distances.min() > distances.max() / 10


def test_given_positions_are_kept():
    topology = Topology("ab", ["ab"], positions={"a": (1, 2), "b": (5, 3)})
    assert places(topology).tolist() == [[1, 2], [5, 3]]


def test_any_name_gives_a_well_formed_picture():
    source = figure_data_url(
        draw_network(Topology.from_links([("a\x01b", "東京"), ("$x$", "東京")]))
    )
    picture = ElementTree.fromstring(base64.b64decode(source.partition(",")[2]))
    assert {"a b", "東京", "$x$"} <= set(picture.itertext())


def test_learning_curves_have_a_panel_for_each_setting_varied():
    folder = SweepFolder.open(SAMPLES / "sweep-v1")
    histories = {trial.name: folder.read_history(trial) for trial in folder.record.trials}
    charts = learning_curves(folder.record, histories).axes
    assert [(c.get_title(), len(c.lines)) for c in charts] == [("report_every_steps", 4), ("lr", 4)]
    assert charts[0].get_ylabel() == "Validation score"
    logged = {"trial-1": [{"steps": 5, "validation_score": 2.0, "validation_regret": 0.25}]}
    (line,) = learning_curves(folder.record, logged).axes[0].lines
    assert line.get_xydata().tolist() == [[5, 0.25]]
    assert learning_curves(folder.record, {}) is None
