import signal
import threading
from types import SimpleNamespace

import pytest

from rllib_m4mr.training import signals


def test_a_signal_sent_twice_stops_tidily_and_a_later_one_at_once(monkeypatch):
    stop, now = threading.Event(), [0.0]
    monkeypatch.setattr(signals, "time", SimpleNamespace(monotonic=lambda: now[0]))
    with signals.stopping_on_signal(stop.set):
        try:
            for now[0] in (50.0, 50.02):
                signal.raise_signal(signal.SIGTERM)
        except KeyboardInterrupt:
            pytest.fail("The repeated signal ended the run at once.")
        assert stop.is_set()
        now[0] = 52.0
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGTERM)


def test_sigterm_interrupts_only_within_the_block():
    before = signal.getsignal(signal.SIGTERM)
    with pytest.raises(KeyboardInterrupt), signals.sigterm_as_interrupt():
        assert signals.handles_sigterm()
        signal.raise_signal(signal.SIGTERM)
    assert signal.getsignal(signal.SIGTERM) is before
