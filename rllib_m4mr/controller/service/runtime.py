"""Runs the core: gives it the time and one event at once, and carries out what it asks for.

Its threads are eventlet's under Ryu, which patches `threading`, and real ones under os-ken.
"""

import logging
import queue
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from rllib_m4mr.collectors.files.atomic import write_atomically
from rllib_m4mr.controller.core import messages
from rllib_m4mr.controller.core.controller import TICK_S, Controller
from rllib_m4mr.controller.openflow.connection import Connection
from rllib_m4mr.controller.openflow.datapaths import node_of
from rllib_m4mr.controller.router_process.client import Routers
from rllib_m4mr.controller.service.startup import Startup
from rllib_m4mr.controller.service.state import Changes, StateFolder
from rllib_m4mr.envs import InputError, Snapshot

log = logging.getLogger(__name__)

MOST_UNWRITTEN_ROUNDS = 100
SAVE_INTERVAL_S = 1.0
RETRY_S = 10.0


def call(work: Callable[..., Any], *arguments: Any) -> Any:
    return work(*arguments)


class Runtime:
    """Hold `lock` to read `core`. `offload` makes a call that waits for the disk."""

    def __init__(self, startup: Startup, offload: Callable[..., Any] = call) -> None:
        self.startup, config = startup, startup.config
        self.core = Controller(config, startup.topology, startup.link_state)
        self.lock, self._saving = threading.RLock(), threading.Lock()
        self._offload = offload
        self._state = (
            StateFolder(startup.state_dir, config.record.keep) if startup.state_dir else None
        )
        policies = [startup.policy]
        if self._state:
            changes, policies = self._state.changes, self._state.policies(startup.policy)
            self.core.groups.static = changes.static_groups(config)
            self.core.planner.pins = {str(address): pin for address, pin in changes.pins.items()}
        self.routers = Routers(config, policies, self._trial_snapshot, self.tell)
        self._connections: dict[int, Connection] = {}
        self._requests: queue.Queue[messages.FindTree | messages.PlanTrees] = queue.Queue()
        self._unwritten: queue.Queue[tuple[messages.RecordRound, float]]
        self._unwritten = queue.Queue(MOST_UNWRITTEN_ROUNDS)
        self._running = True

    def start(self) -> None:
        for step in (self._tick, self._route, self._write):
            threading.Thread(target=self._repeat, args=[step], daemon=True).start()

    def stop(self) -> None:
        self._running = False
        self.routers.close()
        if self._state:
            self._state.close()

    def connect(self, datapath: Any) -> None:
        node = node_of(datapath.id, self.startup.datapath_ids, described=self.core.links.described)
        with self.lock:
            # A switch that reconnects may do so before its old connection is seen to end.
            if old := self._connections.get(datapath.id):
                self.disconnect(old.datapath)
            if node is not None:
                self._connections[datapath.id] = Connection(datapath, node)
                return
        log.warning(
            "Ignoring the switch with datapath id %#x: no node has that id. "
            "Give it to a node under `switches` in the config file.",
            datapath.id,
        )

    def disconnect(self, datapath: Any) -> None:
        with self.lock:
            if connection := self._connection(datapath):
                del self._connections[datapath.id]
                if connection.introduced and self._running:
                    self.tell(messages.SwitchLost(connection.node))

    def hear(self, message: Any) -> None:
        with self.lock:
            connection = self._connection(message.datapath)
            if connection and (event := connection.hear(message, time.monotonic())):
                self.tell(event)

    def tell(self, event: messages.Event) -> None:
        with self.lock:
            batches = defaultdict(list)
            for command in self.core.handle(event, time.monotonic()):
                if isinstance(command, messages.FindTree | messages.PlanTrees):
                    self._requests.put(command)
                elif not isinstance(command, messages.RecordRound):
                    batches[command.node].append(command)
                elif self._state:
                    with suppress(queue.Full):
                        self._unwritten.put_nowait((command, time.time()))
            for connection in self._connections.values() if batches else ():
                if connection.node in batches:
                    connection.send(batches[connection.node])

    def save(self) -> None:
        """Returns once the static groups and pins are on disk, if there is a state folder."""
        if self._state:
            with self._saving:
                with self.lock:
                    core = self.core
                    changes = Changes.of(core.config, core.groups.static, core.planner.pins)
                if changes != self._state.changes:
                    self._offload(self._state.save, changes)

    def swap_policy(self, content: bytes) -> None:
        try:
            self.routers.swap(content, self._keep_policy)
        except InputError as error:
            self.warn("policy", f"Refused a new policy, and routing on as before. {error}")
            raise

    def warn(self, topic: str, text: str) -> None:
        with self.lock:
            self.core.notices.flash(topic, text, time.monotonic())

    def _keep_policy(self, content: bytes) -> None:
        if self._state:
            self._offload(write_atomically, self._state.policy_file, content)

    def _connection(self, datapath: Any) -> Connection | None:
        connection = self._connections.get(datapath.id)
        return connection if connection and connection.datapath is datapath else None

    def _trial_snapshot(self) -> Snapshot | None:
        """Every link that the router may be asked about."""
        with self.lock:
            topology, fixed = self.core.links.topology, self.core.links.fixed
        ones = [1.0] * len(topology.links)
        return fixed or (
            Snapshot(topology, ones, ones, [0.0] * len(ones), label="live") if ones else None
        )

    def _repeat(self, step: Callable[[], None]) -> None:
        while self._running:
            try:
                step()
            except Exception:
                log.exception("The controller met a fault of its own, and carries on.")
                time.sleep(TICK_S)

    def _tick(self) -> None:
        time.sleep(TICK_S)
        self.tell(messages.Tick())

    def _route(self) -> None:
        if self.routers.ensure_started():
            self.tell(self.routers.answer(self._requests.get()))
        else:
            time.sleep(RETRY_S)

    def _write(self) -> None:
        try:
            with suppress(queue.Empty):
                measured, at = self._unwritten.get(timeout=SAVE_INTERVAL_S)
                if self._state:
                    self._offload(self._state.record, measured, at)
            self.save()
        except (InputError, OSError) as error:
            self.warn("disk", f"The state folder is not being kept up. {error}")
