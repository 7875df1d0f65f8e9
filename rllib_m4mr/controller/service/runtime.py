"""Runs the core: gives it the time and one event at once, and carries out what it asks for.

Its threads are eventlet's under Ryu, which patches `threading`, and real ones under os-ken.
"""

import logging
import queue
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from rllib_m4mr.collectors.files.atomic import write_atomically
from rllib_m4mr.controller.core import messages
from rllib_m4mr.controller.core.controller import TICK_S, Controller
from rllib_m4mr.controller.openflow.connection import Connection
from rllib_m4mr.controller.openflow.datapaths import node_of
from rllib_m4mr.controller.openflow.election import AskRole, Election, RoleHeard, RoleRefused
from rllib_m4mr.controller.router_process.client import Routers
from rllib_m4mr.controller.service.startup import Startup
from rllib_m4mr.controller.service.state import Changes, StateFolder
from rllib_m4mr.envs import InputError, Snapshot

log = logging.getLogger(__name__)

MAX_UNWRITTEN_ROUNDS = 100
SAVE_INTERVAL_S = 1.0
RETRY_S = 10.0


def call(work: Callable[..., Any], *arguments: Any) -> Any:
    return work(*arguments)


class Runtime:
    """Hold `lock` to read `core`, which is new each time the lead is lost.

    `offload` makes a call that waits for the disk.
    """

    def __init__(self, startup: Startup, offload: Callable[..., Any] = call) -> None:
        self.startup, config = startup, startup.config
        self.election = Election(config.openflow.roles)
        self.lock, self._saving = threading.RLock(), threading.Lock()
        self._offload = offload
        self._state = (
            StateFolder(startup.state_dir, config.record.keep) if startup.state_dir else None
        )
        policies = self._state.policies(startup.policy) if self._state else [startup.policy]
        self._start_core(self._state.changes if self._state else Changes())
        self.routers = Routers(config, policies, self._trial_snapshot, self.tell)
        self._connections: dict[str, Connection] = {}
        self._nodes: dict[int, str] = {}
        self._requests: queue.Queue[tuple[Controller, messages.FindTree | messages.PlanTrees]]
        self._requests = queue.Queue()
        self._unwritten: queue.Queue[tuple[messages.RecordRound, float]]
        self._unwritten = queue.Queue(MAX_UNWRITTEN_ROUNDS)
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
            if node is not None:
                if old := self._connections.get(node):
                    self.disconnect(old.datapath)
                self._nodes[datapath.id], self._connections[node] = node, self._open(datapath, node)
                self._send(self.election.connect(node))
                if self.election.leading:
                    self._connections[node].begin()
                return
        log.warning(
            "Ignoring the switch with datapath id %#x: no node has that id. "
            "Give it to a node under `switches` in the config file.",
            datapath.id,
        )

    def disconnect(self, datapath: Any) -> None:
        with self.lock:
            if connection := self._connection(datapath):
                del self._connections[connection.node]
                self.election.disconnect(connection.node)
                if connection.introduced and self._running:
                    self.tell(messages.SwitchLost(connection.node))

    def hear(self, message: Any) -> None:
        with self.lock:
            connection = self._connection(message.datapath)
            if connection and (event := connection.hear(message, time.monotonic())):
                if isinstance(event, RoleHeard | RoleRefused):
                    self._elect(lambda: self.election.hear(connection.node, event))
                else:
                    self.tell(event)

    def tell(self, event: messages.Event) -> None:
        with self.lock:
            for_switches = []
            for command in self.core.handle(event, time.monotonic()):
                if isinstance(command, messages.FindTree | messages.PlanTrees):
                    self._requests.put((self.core, command))
                elif not isinstance(command, messages.RecordRound):
                    for_switches.append(command)
                elif self._state:
                    with suppress(queue.Full):
                        self._unwritten.put_nowait((command, time.time()))
            self._send(for_switches)
            for command in for_switches:
                if isinstance(command, messages.DropSwitch) and command.node in self._connections:
                    log.warning("Switch %s has stopped answering.", command.node)
                    self.disconnect(self._connections[command.node].datapath)

    def save(self) -> None:
        """Returns once the API's changes are on disk, if there is a state folder."""
        if self._state:
            with self._saving:
                with self.lock:
                    changes = Changes.of(self.core)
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

    def _start_core(self, changes: Changes) -> None:
        self.core = Controller(self.startup.config, self.startup.topology, self.startup.link_state)
        changes.apply(self.core)

    def _open(self, datapath: Any, node: str) -> Connection:
        return Connection(datapath, node, self.startup.config.openflow.replication == "groups")

    def _send(self, commands: Iterable[messages.SwitchCommand | AskRole]) -> None:
        batches = defaultdict(list)
        for command in commands:
            batches[command.node].append(command)
        for node, batch in batches.items():
            if connection := self._connections.get(node):
                connection.send(batch)

    def _elect(self, step: Callable[[], list[AskRole]]) -> None:
        election = self.election
        led, stood_by = election.leading, election.standing_by
        self._send(step())
        if election.leading and not led:
            if stood_by:
                log.warning("The leader has fallen silent. Taking over.")
            for connection in self._connections.values():
                connection.begin()
        elif led and not election.leading:
            router = self.core.router
            self._start_core(Changes.of(self.core))
            self._connections = {n: self._open(c.datapath, n) for n, c in self._connections.items()}
            self.tell(router)
        if election.standing_by and not stood_by:
            log.info("Another controller leads. Standing by.")

    def _connection(self, datapath: Any) -> Connection | None:
        connection = self._connections.get(self._nodes.get(datapath.id, ""))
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
        with self.lock:
            self._elect(lambda: self.election.tick(time.monotonic()))
            self.tell(messages.Tick())

    def _route(self) -> None:
        if self.routers.ensure_started():
            asker, request = self._requests.get()
            answer = self.routers.answer(request)
            with self.lock:
                if asker is self.core:
                    self.tell(answer)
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
