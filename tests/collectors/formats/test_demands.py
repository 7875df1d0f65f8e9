import numpy as np
import pytest

from rllib_m4mr.collectors import InputWarning, read_demands, simulate
from rllib_m4mr.envs import InputError, Topology

LINE = Topology("abc", [("a", "b"), ("b", "c")], capacity_mbps=[10, 10], delay_ms=[1, 1])
MATRIX = np.array([[0, 1, 2], [0, 0, 0], [0, 4, 0]])
LISTED = [("a", "b", 1), ("a", "c", 2), ("c", "b", 4)]


def test_demands_take_their_paths_in_turn_and_load_multiplies_them():
    snapshots = simulate(LINE, 3, demands=[MATRIX, 0 * MATRIX], load=0.5)
    assert [snapshot.bw_mbps.tolist() for snapshot in snapshots] == [[8.5, 7], [10, 10], [8.5, 7]]


@pytest.mark.filterwarnings("ignore:.*--demand-unit is unused")
def test_every_format_gives_the_same_matrix(tmp_path):
    sndlib = "<demand><source>{}</source><target>{}</target><demandValue>{}</demandValue></demand>"
    (tmp_path / "1.xml").write_text(
        "<network><meta><unit>MBITPERSEC</unit></meta><demands>"
        f"{''.join(sndlib.format(*row) for row in LISTED)}</demands></network>"
    )
    totem = "".join('<src id="{}"><dst id="{}">{}000</dst></src>'.format(*row) for row in LISTED)
    (tmp_path / "2.xml").write_text(f"<File><IntraTM>{totem}</IntraTM></File>")
    order = [2, 0, 1]
    np.savez(tmp_path / "3.npz", 1000 * MATRIX[np.ix_(order, order)], nodes=["c", "a", "b"])
    np.save(tmp_path / "4.npy", 1000 * MATRIX.reshape(1, 9))
    with pytest.warns(InputWarning, match=r"4\.npy: took the rows and columns to be nodes a, b, c"):
        assert read_demands(tmp_path, LINE, unit="kbps").tolist() == [MATRIX.tolist()] * 4


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"demands": np.ones((2, 2))}, r"shape \(2, 2\).*the 3 nodes"),
        ({"demands": -MATRIX}, "matrix 0, row 0, column 1 is -1"),
        ({"demands": MATRIX.astype(object)}, "Python objects"),
        ({"demands": MATRIX, "nodes": ["a", "b", "z"]}, "'z' is not a node"),
        ({"demands": MATRIX, "nodes": ["a", "b", "b"]}, "each node .* once"),
        ({"one": MATRIX, "other": MATRIX}, "holds 2 arrays"),
    ],
)
def test_bad_demands_are_named(tmp_path, arrays, message):
    np.savez(tmp_path / "d.npz", **arrays)
    with pytest.raises(InputError, match=rf"d\.npz.*{message}"):
        read_demands(tmp_path / "d.npz", LINE)
