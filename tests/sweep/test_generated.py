from rllib_m4mr.collectors.simulation import random_networks
from rllib_m4mr.sweep.folder import SweepFolder
from rllib_m4mr.sweep.plan import load_plan
from rllib_m4mr.training import task as tasks


def test_a_sweep_on_generated_networks_stores_none_and_finds_them_again(tmp_path, monkeypatch):
    generate = random_networks.generate_snapshots
    monkeypatch.setattr(
        random_networks, "generate_snapshots", lambda _, *rest, **k: generate(4, *rest, **k)
    )
    tasks.generated_task.cache_clear()
    try:
        plan = load_plan("graph")
        task = tasks.load_task(recipe=plan.recipe)
        SweepFolder.create(tmp_path, plan, task, "generated networks")
        tasks.generated_task.cache_clear()
        assert SweepFolder.open(tmp_path).read_task().fingerprint() == task.fingerprint()
    finally:
        tasks.generated_task.cache_clear()
    assert not (tmp_path / "data").exists()
    networks = [{s.topology for s in part} for part in (task.train, task.validation, task.test)]
    assert len(set.union(*networks)) == 12
