"""Runs the core: gives it one event at a time with the time, and carries out its commands.

Events come from the framework's thread, the web server's threads, and three threads of our own:
one ticks the clock, one waits for the router, and one writes the state folder. They are green
threads under Ryu, whose eventlet patches `threading`, and real ones under os-ken.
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
from rllib_m4mr.controller.openflow.connection import SwitchConnection
from rllib_m4mr.controller.openflow.datapaths import node_of_datapath
from rllib_m4mr.controller.openflow.election import Election, RoleRefusal, RoleReply, RoleRequest
from rllib_m4mr.controller.router_process.client import RouterClient
from rllib_m4mr.controller.service.startup import Startup, trial_snapshot
from rllib_m4mr.controller.service.state import OperatorChanges, StateFolder
from rllib_m4mr.envs import InputError, Snapshot

log = logging.getLogger(__name__)

MAX_ELECTION_WAIT_S = 10.0
# While this many rounds of measurements wait for the disk, further ones are dropped.
MAX_UNWRITTEN_ROUNDS = 100
SAVE_INTERVAL_S = 1.0
# The wait before another try, when no router starts.
ROUTER_RETRY_S = 10.0

# A request for the router, and the core that made it.
QueuedRequest = tuple[Controller, messages.FindTree | messages.PlanTrees]
# A round of measurements, and the Unix time at which it ended.
QueuedRound = tuple[messages.RecordRound, float]


def call_directly(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in this thread. With real threads, a call that blocks holds up no other."""
    return function(*arguments)


class NotSavedError(Exception):
    """An operator's change could not be written to the state folder, and so was not made."""


class StandingByError(Exception):
    """An operator's change was sent to a controller that doesn't lead."""


class ControllerRuntime:
    """Connects the core to the switches, the router, the state folder and the clock.

    Args:
        startup: The config and the files that it names.
        run_blocking: Calls a function that waits for the disk, with its arguments. Under eventlet,
            it must do so in a real thread.

    Attributes:
        core: What makes the decisions. It is replaced each time this controller loses the lead.
        lock: Hold this to read `core`.
        election: Whether this controller leads or stands by.
        router_client: The link to the router's process.

    Raises:
        InputError: If the state folder can't be used.
    """

    def __init__(self, startup: Startup, run_blocking: Callable[..., Any] = call_directly) -> None:
        config = startup.config
        self.startup = startup
        self.election = Election(config.openflow.roles)
        self.lock = threading.RLock()
        self._save_lock = threading.Lock()
        self._run_blocking = run_blocking
        self._config_warning: str | None = None

        self._state_folder: StateFolder | None = None
        policies = [startup.policy]
        changes = OperatorChanges()
        if startup.state_dir:
            self._state_folder = StateFolder(startup.state_dir, config.record.keep)
            policies = self._state_folder.policies_to_try(startup.policy)
            changes = self._state_folder.changes
        self.core = self._build_core(changes)
        self.router_client = RouterClient(config, policies, self._test_snapshot, self.dispatch)

        self._connections: dict[str, SwitchConnection] = {}
        self._node_by_datapath_id: dict[int, str] = {}
        self._routing_requests: queue.Queue[QueuedRequest] = queue.Queue()
        self._unwritten_rounds: queue.Queue[QueuedRound] = queue.Queue(MAX_UNWRITTEN_ROUNDS)
        self._is_running = True

    def start(self) -> None:
        """Start the threads that tick the clock, wait for the router and write to disk."""
        for step in (self._tick, self._route_next_request, self._write_state):
            threading.Thread(target=self._repeat_until_stopped, args=[step], daemon=True).start()

    def stop(self) -> None:
        """Tell the threads to stop, end the router's process, and unlock the state folder."""
        self._is_running = False
        self.router_client.close()
        if self._state_folder:
            self._state_folder.close()

    def on_connect(self, datapath: Any) -> None:
        """Take on a switch that has connected, unless it is not a node of the network."""
        node = node_of_datapath(
            datapath.id, self.startup.datapath_ids, has_topology=self.core.links.has_given_topology
        )
        if node is None:
            log.warning(
                "Ignoring the switch with datapath id %#x: no node has that id. "
                "Give it to a node under `switches` in the config file.",
                datapath.id,
            )
            return
        with self.lock:
            # A switch that reconnects may do so before its old connection is seen to end.
            if node in self._connections:
                self.on_disconnect(self._connections[node].datapath)
            connection = self._new_connection(datapath, node)
            self._connections[node] = connection
            self._node_by_datapath_id[datapath.id] = node
            self._send(self.election.on_connect(node))
            if self.election.leading:
                connection.read_tables()

    def on_disconnect(self, datapath: Any) -> None:
        """Forget a switch whose connection has ended."""
        with self.lock:
            connection = self._connection_of(datapath)
            if connection is None:
                return
            del self._connections[connection.node]
            self.election.on_disconnect(connection.node)
            if connection.is_announced and self._is_running:
                self.dispatch(messages.SwitchLost(connection.node))

    def on_message(self, message: Any) -> None:
        """Pass a switch's OpenFlow message on to the election or the core."""
        with self.lock:
            connection = self._connection_of(message.datapath)
            if connection is None:
                return
            event = connection.on_message(message, time.monotonic())
            if isinstance(event, RoleReply | RoleRefusal):
                self._step_election(lambda: self.election.on_answer(connection.node, event))
            elif event is not None:
                self.dispatch(event)

    def dispatch(self, event: messages.Event) -> None:
        """Give the core an event, and carry out the commands that it returns.

        Args:
            event: What has happened, or what an operator asks for.

        Raises:
            InputError: If the core refuses an operator's change.
        """
        with self.lock:
            switch_commands = []
            for command in self.core.handle(event, time.monotonic()):
                if isinstance(command, messages.FindTree | messages.PlanTrees):
                    self._routing_requests.put((self.core, command))
                elif isinstance(command, messages.RecordRound):
                    self._queue_round(command)
                else:
                    switch_commands.append(command)
            self._send(switch_commands)
            for command in switch_commands:
                if isinstance(command, messages.DropSwitch) and command.node in self._connections:
                    log.warning("Switch %s has stopped answering.", command.node)
                    self.on_disconnect(self._connections[command.node].datapath)

    def make_change(self, change: messages.OperatorChange) -> None:
        """Save an operator's change, and only then make it. After an error, nothing has changed.

        Args:
            change: The change. If an election is under way, it waits for the outcome.

        Raises:
            InputError: If the core refuses it.
            NotSavedError: If it can't be written to the state folder.
            StandingByError: If another controller leads, or the election does not end in time.
        """
        deadline = time.monotonic() + MAX_ELECTION_WAIT_S
        with self._save_lock:
            # Waiting inside the lock keeps later writes from overtaking this one.
            while self.election.is_under_way and self._is_running:
                if time.monotonic() > deadline:
                    raise StandingByError
                time.sleep(TICK_S)
            with self.lock:
                if self.election.standing_by:
                    raise StandingByError
                checked_by = self.core
                change = self.core.check(change)
                changes = OperatorChanges.from_core(self.core, change)
            try:
                self._save(changes)
            except InputError as error:
                raise NotSavedError(str(error)) from error
            try:
                with self.lock:
                    if self.core is not checked_by:  # The lead was lost.
                        raise StandingByError
                    self.dispatch(change)
            except (InputError, StandingByError):  # Things changed while the disk was written.
                with suppress(InputError):
                    self._save_present_state()
                raise

    def save_changes(self) -> None:
        """Write what the core has changed by itself to the state folder, such as its grants.

        Raises:
            InputError: If it can't be written.
        """
        if self._state_folder:
            with self._save_lock:
                self._save_present_state()

    def swap_policy(self, content: bytes) -> None:
        """Route with an uploaded policy from now on, and store it in the state folder.

        Args:
            content: The bytes of a policy file.

        Raises:
            InputError: If the policy can't be used or stored. The old one then routes on.
        """
        try:
            self.router_client.swap_policy(content, self._store_policy)
        except InputError as error:
            self.warn("policy", f"Refused a new policy, and routing on as before. {error}")
            raise

    def reconfigure(self, startup: Startup, *, new_router: bool, new_policy: bool) -> None:
        """Take on other static groups and routing settings. After an error, nothing has changed.

        Args:
            startup: The present one, with those settings replaced.
            new_router: Whether the settings need a new router's process.
            new_policy: Whether its policy replaces the present one, even if that was uploaded.

        Raises:
            InputError: If the new router doesn't start.
        """
        if new_router:
            self.router_client.reconfigure(startup.config, [startup.policy] if new_policy else None)
        with self._save_lock, self.lock:
            self.startup = startup
            self.dispatch(messages.Reconfigure(startup.config))
        if new_policy and self._state_folder:
            try:
                self._run_blocking(self._state_folder.set_policy_aside)
            except OSError as error:
                self.warn("disk", f"The state folder is not being kept up. {error}")

    def set_config_warning(self, text: str | None) -> None:
        """Say how the config file differs from what is in force, or with None that it doesn't."""
        with self.lock:
            self._config_warning = text
            self.core.notices.set_standing("config", None)  # So that a repeat is logged too.
            self.core.notices.set_standing("config", text)

    def warn(self, topic: str, text: str) -> None:
        """Show the operator a warning for a while.

        Args:
            topic: What it is about. While one warning on a topic is shown, others are dropped.
            text: The warning.
        """
        with self.lock:
            self.core.notices.warn_temporarily(topic, text, time.monotonic())

    def _build_core(self, changes: OperatorChanges) -> Controller:
        core = Controller(self.startup.config, self.startup.topology, self.startup.link_state)
        changes.apply_to(core)
        core.notices.set_standing("config", self._config_warning)
        return core

    def _new_connection(self, datapath: Any, node: str) -> SwitchConnection:
        replicate_by_groups = self.startup.config.openflow.replication == "groups"
        return SwitchConnection(datapath, node, replicate_by_groups)

    def _connection_of(self, datapath: Any) -> SwitchConnection | None:
        """The connection for a datapath, or None if it is ignored or has been replaced."""
        node = self._node_by_datapath_id.get(datapath.id, "")
        connection = self._connections.get(node)
        return connection if connection and connection.datapath is datapath else None

    def _send(self, commands: Iterable[messages.SwitchCommand | RoleRequest]) -> None:
        """Send each connected switch its commands, in one batch."""
        commands_by_node = defaultdict(list)
        for command in commands:
            commands_by_node[command.node].append(command)
        for node, batch in commands_by_node.items():
            if node in self._connections:
                self._connections[node].send(batch)

    def _step_election(self, step: Callable[[], list[RoleRequest]]) -> None:
        """Run one step of the election, send its requests, and follow any change of role."""
        election = self.election
        was_leading = election.leading
        was_standing_by = election.standing_by
        self._send(step())
        if election.leading and not was_leading:
            if was_standing_by:
                log.warning("The leader has fallen silent. Taking over.")
            for connection in self._connections.values():
                connection.read_tables()
        starts_standing_by = election.standing_by and not was_standing_by
        # What a core has written outranks the notes that it finds, so none may outlive a leader.
        if starts_standing_by or (was_leading and not election.leading):
            self._forget_network()
        if starts_standing_by:
            log.info("Another controller leads. Standing by.")

    def _forget_network(self) -> None:
        """Start again with a new core, which keeps only the operators' changes and the router."""
        router_state = self.core.router
        self.core = self._build_core(OperatorChanges.from_core(self.core))
        self._connections = {
            node: self._new_connection(connection.datapath, node)
            for node, connection in self._connections.items()
        }
        self.dispatch(router_state)

    def _test_snapshot(self) -> Snapshot | None:
        """A snapshot with every link that the router may be asked about, if any is known."""
        with self.lock:
            topology = self.core.links.topology
            fixed_snapshot = self.core.links.fixed_link_state
        return trial_snapshot(topology, fixed_snapshot)

    def _save_present_state(self) -> None:
        with self.lock:
            changes = OperatorChanges.from_core(self.core)
        self._save(changes)

    def _save(self, changes: OperatorChanges) -> None:
        if self._state_folder and changes != self._state_folder.changes:
            self._run_blocking(self._state_folder.save_changes, changes)

    def _store_policy(self, content: bytes) -> None:
        if self._state_folder:
            self._run_blocking(write_atomically, self._state_folder.policy_file, content)

    def _queue_round(self, measurements: messages.RecordRound) -> None:
        if self._state_folder:
            with suppress(queue.Full):
                self._unwritten_rounds.put_nowait((measurements, time.time()))

    def _repeat_until_stopped(self, step: Callable[[], None]) -> None:
        while self._is_running:
            try:
                step()
            except Exception:
                log.exception("The controller met a fault of its own, and carries on.")
                time.sleep(TICK_S)

    def _tick(self) -> None:
        time.sleep(TICK_S)
        with self.lock:
            self._step_election(lambda: self.election.tick(time.monotonic()))
            self.dispatch(messages.Tick())

    def _route_next_request(self) -> None:
        if not self.router_client.ensure_started():
            time.sleep(ROUTER_RETRY_S)
            return
        requesting_core, request = self._routing_requests.get()
        answer = self.router_client.route(request)
        with self.lock:
            if requesting_core is self.core:
                self.dispatch(answer)

    def _write_state(self) -> None:
        """Record the next round, if one comes soon, and then save the operators' changes."""
        try:
            with suppress(queue.Empty):
                measurements, unix_time = self._unwritten_rounds.get(timeout=SAVE_INTERVAL_S)
                if self._state_folder:
                    self._run_blocking(self._state_folder.record, measurements, unix_time)
            self.save_changes()
        except (InputError, OSError) as error:
            self.warn("disk", f"The state folder is not being kept up. {error}")
