import signal
from types import SimpleNamespace

import pytest

from rllib_m4mr.training.runs import run


def test_a_signal_sent_twice_stops_tidily_and_a_later_one_at_once(monkeypatch):
    algorithm, now = SimpleNamespace(stop_requested=False), [0.0]
    monkeypatch.setattr(run, "time", SimpleNamespace(monotonic=lambda: now[0]))
    with run._stopping_on_interrupt(algorithm):
        try:
            for now[0] in (50.0, 50.02):
                signal.raise_signal(signal.SIGTERM)
        except KeyboardInterrupt:
            pytest.fail("The repeated signal ended the run at once.")
        assert algorithm.stop_requested
        now[0] = 52.0
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGTERM)
