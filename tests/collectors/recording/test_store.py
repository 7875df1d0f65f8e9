import pytest

from rllib_m4mr.collectors import read_snapshots
from rllib_m4mr.collectors.recording import store
from rllib_m4mr.collectors.recording.store import SnapshotStore
from rllib_m4mr.envs import InputError, Snapshot


def numbered(number):
    return Snapshot.from_readings([("a", "b", number, 1, 0), ("b", "c", 5, 2, 0.5)])


def numbers(folder):
    return [int(snapshot.bw_mbps[0]) for snapshot in read_snapshots(folder)]


@pytest.mark.parametrize("keep", [1, 7, 40])
def test_the_folder_holds_the_latest_in_order_across_restarts(tmp_path, keep):
    for number in range(90):
        if number % 13 == 0:
            snapshots = SnapshotStore(tmp_path, keep)
        snapshots.append(numbered(number), unix_time=0)  # Even a stopped clock gives new labels.
        if number % 10 == 9:
            found = numbers(tmp_path)
            assert found == list(range(number + 1))[-len(found) :]
            assert min(number + 1, 0.9 * keep) <= len(found) <= keep


def test_a_crash_while_writing_loses_only_that_snapshot(tmp_path):
    SnapshotStore(tmp_path, 100).append(numbered(0), 0)
    (tmp_path / ".0123456789ab.csv.part").write_text("snapshot,u,v,bw")
    (tmp_path / "notes.txt").write_text("mine")
    assert numbers(tmp_path) == [0]
    SnapshotStore(tmp_path, 100).append(numbered(1), 1)
    assert numbers(tmp_path) == [0, 1]
    assert [path.name for path in tmp_path.iterdir() if path.suffix != ".csv"] == ["notes.txt"]


def test_recording_goes_on_after_a_full_disk(tmp_path, monkeypatch):
    def full(*_):
        raise InputError("No space left on device")

    snapshots = SnapshotStore(tmp_path, 100)
    snapshots.append(numbered(0), 0)
    with monkeypatch.context() as patch, pytest.raises(InputError):
        patch.setattr(store, "write_snapshots", full)
        snapshots.append(numbered(1), 1)
    snapshots.append(numbered(2), 2)
    assert numbers(tmp_path) == [0, 2]
