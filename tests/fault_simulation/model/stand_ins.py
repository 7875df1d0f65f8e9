"""What the controller's modules get in place of the clock, threads, randomness and subprocesses."""

import errno
import json
import os
import queue
import random
import sys
import threading
from collections import deque
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace

import pytest

from fault_simulation.model.scheduler import SimulatedThread
from rllib_m4mr.collectors.files import atomic
from rllib_m4mr.controller.router_process import client, worker
from rllib_m4mr.envs import InputError

UNIX_TIME_AT_START = 1_700_000_000.0
ROUTER_START_S = 0.3


@contextmanager
def standing_in(world):
    """Replace these names in every module of the controller that has them."""
    scheduler = world.scheduler
    rng = random.Random(world.layout.seed)
    all_tags = range(1, world.layout.tags + 1)
    replacements = {
        "time": SimpleNamespace(
            monotonic=lambda: scheduler.now,
            time=lambda: UNIX_TIME_AT_START + scheduler.now,
            sleep=lambda seconds: SimulatedThread.current().wait(seconds),
        ),
        "threading": SimpleNamespace(
            Thread=partial(_thread, scheduler), Lock=_Lock, RLock=threading.RLock
        ),
        "queue": SimpleNamespace(Queue=_Queue, Empty=queue.Empty, Full=queue.Full),
        "secrets": SimpleNamespace(
            randbits=rng.getrandbits, randbelow=rng.randrange, token_bytes=rng.randbytes
        ),
        "NAMED_SENDER_TAGS": all_tags[: len(all_tags) // 2],
        "ANY_SENDER_TAGS": all_tags[len(all_tags) // 2 :],
    }
    with pytest.MonkeyPatch.context() as patch:
        for module_name, module in list(sys.modules.items()):
            if module_name.startswith("rllib_m4mr.controller."):
                for name in replacements.keys() & vars(module).keys():
                    patch.setattr(module, name, replacements[name])
        patch.setattr(client, "RouterProcess", partial(_RouterProcess, world))
        patch.setattr(atomic, "os", SimpleNamespace(fsync=partial(_fsync, world)))
        yield


def _fsync(world, _descriptor):
    if world.scheduler.now < world.disk_full_until:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def _thread(scheduler, target, args=(), daemon=None):
    return SimpleNamespace(start=lambda: SimulatedThread(scheduler, partial(target, *args)))


class _Lock:
    def __init__(self):
        self._is_held = False
        self._waiters = deque()

    def __enter__(self):
        if self._is_held:
            self._waiters.append(SimulatedThread.current())
            SimulatedThread.current().wait()
        self._is_held = True

    def __exit__(self, *_):
        if self._waiters:
            self._waiters.popleft().wake()
        else:
            self._is_held = False


class _Queue:
    """A queue with one reader."""

    def __init__(self, maxsize=0):
        self._maxsize = maxsize
        self._items = deque()
        self._reader = None

    def put(self, item):
        if 0 < self._maxsize <= len(self._items):
            raise queue.Full
        self._items.append(item)
        if self._reader:
            self._reader.wake()

    put_nowait = put

    def get(self, timeout=None):
        if not self._items:
            self._reader = SimulatedThread.current()
            self._reader.wait(timeout)
            self._reader = None
        if not self._items:
            raise queue.Empty
        return self._items.popleft()


class _RouterProcess:
    """The real router, in this process. It takes simulated time, and can be made to crash."""

    def __init__(self, world, method, weights, policy, _test_snapshot, is_method_implied=False):
        self._world = world
        setup = {
            "method": method,
            "is_method_implied": is_method_implied,
            "weights": weights,
            "policy": str(policy or ""),
            "snapshot": None,
        }
        self._worker = worker.RouterWorker(setup)
        self.method = self._worker.method
        SimulatedThread.current().wait(ROUTER_START_S)
        self._started_at = world.scheduler.now

    def ask(self, request, _timeout_s):
        world = self._world
        line = json.dumps(request)
        SimulatedThread.current().wait(world.router_delay_s)
        if not request.get("score_only"):
            world.api_may_have_changed = True
        if world.router_crashed_at > self._started_at:
            raise ConnectionError("the router's process ended")
        try:
            return json.loads(json.dumps(self._worker.answer(json.loads(line))))
        except InputError as error:
            raise AssertionError(f"The router refused the controller's request: {error}") from error

    def close(self):
        pass

    kill = close
