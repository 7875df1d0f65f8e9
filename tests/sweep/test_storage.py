"""Taking hold of a folder or a URI, and what --resume does before Ray starts."""

import time
from pathlib import Path

import pytest

from rllib_m4mr.collectors import load_topology, simulate
from rllib_m4mr.collectors.formats.snapshot_files import write_snapshots
from rllib_m4mr.envs import InputError
from rllib_m4mr.sweep.folder import SweepFolder
from rllib_m4mr.sweep.storage import open_storage

INPUTS = ["grid.yaml", "--snapshots", "a.csv", "--source", "12", "--receivers", "2,4"]


class ReachedRayError(Exception):
    pass


@pytest.fixture(autouse=True)
def _no_ray(tmp_path, monkeypatch):
    def reached(**_):
        raise ReachedRayError

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("rllib_m4mr.sweep.run.ray_session", reached)


@pytest.fixture
def started_sweep(m4mr):
    Path("grid.yaml").write_text("seeds: [1, 2]")
    Path("other.yaml").write_text("seeds: [1, 3]")
    for name, count in (("a.csv", 4), ("b.csv", 5)):
        write_snapshots(simulate(load_topology("paper"), count), name)
    with pytest.raises(ReachedRayError):
        m4mr("sweep", *INPUTS, "--out", "out")
    return SweepFolder.open("out")


@pytest.mark.parametrize("inputs", [[], INPUTS])
def test_resume_needs_only_the_folder_and_drops_a_report_half_made(inputs, started_sweep, m4mr):
    Path("out/history").mkdir()
    Path("out/history/trial-1.jsonl").write_text('{"steps": 64}\n')
    with pytest.raises(ReachedRayError):
        m4mr("sweep", *inputs, "--out", "out", "--resume")
    assert started_sweep.read_history(started_sweep.record.trials[0]) == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--resume", "needs the sweep's folder"),
        ("--resume --out elsewhere", "no sweep to resume"),
        ("--resume --out out other.yaml", "another `seeds`"),
        ("--resume --out out --snapshots b.csv", "other snapshots"),
        ("--resume --out out --source 12 --receivers 2", "another group"),
        ("--out out --snapshots a.csv", "add --resume"),
        ("--out a.csv --snapshots a.csv", "Can't make"),
        ("--out nonsense://x --snapshots a.csv", "Can't use nonsense://x"),
        ("--out elsewhere --address local", "not a Ray address"),
    ],
)
def test_a_mistake_is_refused_and_changes_nothing(arguments, message, started_sweep, m4mr):
    done = m4mr("sweep", *arguments.split())
    assert (done.code, message in done.err) == (2, True), done.err
    assert SweepFolder.open("out").record == started_sweep.record and not Path("elsewhere").exists()


def test_a_damaged_checkpoint_is_refused_and_deleting_it_restarts_the_trial(started_sweep, m4mr):
    trial = started_sweep.record.trials[0]
    trial.status, trial.steps, trial.checkpoint = "running", 64, "checkpoints/trial-1/step-64"
    started_sweep.save()
    (started_sweep.path / trial.checkpoint).mkdir(parents=True)
    assert f"delete out/{trial.checkpoint}" in m4mr("sweep", "--out", "out", "--resume").err
    (started_sweep.path / trial.checkpoint).rmdir()
    with pytest.raises(ReachedRayError):
        m4mr("sweep", "--out", "out", "--resume")
    assert SweepFolder.open("out").record.trials[0].steps == 0


def test_each_sweep_gets_a_fresh_folder_by_default():
    with open_storage(None, resume=False) as one, open_storage(None, resume=False) as two:
        assert sorted([one.path, two.path]) == sorted(Path("runs").iterdir())


def test_a_sweep_at_a_uri_moves_to_another_driver(tmp_path):
    uri = (tmp_path / "bucket").as_uri()
    with open_storage(uri, resume=False) as first:
        for name in ("sweep.json", "trials.csv"):
            (first.path / name).write_text(name)
        first.push()
        (first.path / "trials.csv").unlink()
        first.push()
        with pytest.raises(InputError, match="is running"), open_storage(uri, resume=True):
            pass
    with pytest.raises(InputError, match="already holds"), open_storage(uri, resume=False):
        pass
    (tmp_path / "bucket" / ".heartbeat").write_text(str(time.time() - 61))  # As after kill -9.
    with open_storage(uri, resume=True) as second:
        assert second.path != first.path
        assert [file.read_text() for file in second.path.iterdir()] == ["sweep.json"]
