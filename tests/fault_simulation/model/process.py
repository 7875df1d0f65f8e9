"""A controller: the real runtime and API, which can be killed and started again."""

import json
import math

from fault_simulation.model.connection import Connection
from fault_simulation.model.scheduler import SimulatedThread
from rllib_m4mr.controller.config import ControllerConfig
from rllib_m4mr.controller.service.reloading import ConfigReloader
from rllib_m4mr.controller.service.runtime import ControllerRuntime
from rllib_m4mr.controller.service.startup import Startup
from rllib_m4mr.controller.web.api import HttpError, RestApi
from rllib_m4mr.envs import InputError, Topology

RECONNECT_INTERVAL_S = 1.0
DISK_WRITE_S = 0.004


class ControllerProcess:
    """One of the controllers. Its state folder outlives each run of it.

    Attributes:
        runtime: The running controller, or None while it is down.
        connections: Its open connections, by switch.
        unreachable_until: Until when a fault keeps each switch from connecting to it.
    """

    def __init__(self, world, name, state_dir):
        self.name = name
        self.state_dir = state_dir
        self.runtime = None
        self.started_at = math.inf
        self.connections = {}
        self.unreachable_until = {}
        self.threads = []
        self.world = world
        self._api = None
        self._reloads = []

    def __repr__(self):
        return self.name

    def start(self):
        world = self.world
        world.scheduler.owner = self
        self.runtime = ControllerRuntime(self._startup(), self._wait_for_disk)
        self._api = RestApi(self.runtime)
        self._reloader = ConfigReloader(self.runtime, self._read_config_file)
        self._reloads = []
        self.started_at = world.scheduler.now
        self.runtime.start()
        world.control.reassess()
        for switch in world.switches.values():
            world.scheduler.after(
                100 * switch.latency_s, self._keep_connected, switch, self.runtime
            )

    def kill(self):
        """End it at once, wherever its threads are."""
        runtime = self.runtime
        if runtime is None:
            return
        self.runtime = None
        for connection in list(self.connections.values()):
            connection.close(noticed=False)
        while self.threads:
            self.threads.pop().kill()
        runtime.stop()
        self.world.control.reassess()

    def call(self, method, *arguments):
        """Call the runtime as the framework would."""
        if self.runtime:
            self.world.scheduler.events["connections made and lost"] += 1
            self.world.scheduler.owner = self
            self.world.api_may_have_changed = True
            getattr(self.runtime, method)(*arguments)

    def get(self, name):
        """Return the JSON of `GET /api/NAME`."""
        return json.loads(self._api.respond("GET", f"/api/{name}", None).body)

    def request(self, method, path, body, on_answer):
        """Send a request in a thread of its own. `on_answer` gets the status and the JSON."""

        def serve():
            try:
                response = self._api.respond(method, path, lambda *_: json.dumps(body).encode())
                status, answer = response.status, json.loads(response.body)
            except HttpError as error:
                status, answer = error.status, {"error": str(error), **error.details}
            except InputError as error:
                status, answer = 400, {"error": str(error)}
            self.world.api_may_have_changed = True
            on_answer(status, answer)

        self.world.scheduler.owner = self
        SimulatedThread(self.world.scheduler, serve)

    @property
    def is_reloading(self):
        return bool(self._reloads)

    def hang_up(self, on_done, is_file_bad=False):
        """Reload the config, as SIGHUP would. Reloads take their turns in one thread."""

        def serve():
            while self._reloads:
                self._reloader.reload()
                self.world.api_may_have_changed = True
                on_done, _ = self._reloads.pop(0)
                on_done(self)

        self._reloads.append((on_done, is_file_bad))
        if len(self._reloads) == 1:
            self.world.scheduler.owner = self
            SimulatedThread(self.world.scheduler, serve)

    def _read_config_file(self):
        _, is_file_bad = self._reloads[0]
        if is_file_bad:
            raise InputError("The file is not valid YAML.")
        return self._startup()

    def _startup(self):
        layout = self.world.layout
        config = ControllerConfig(**layout.config())
        topology = None
        if layout.described:
            cables = {}
            for u, v, mbps in layout.cables:
                cables[u, v] = (*cables.get((u, v), ()), mbps)
            topology = Topology(
                layout.nodes,
                cables,
                capacity_mbps=list(map(sum, cables.values())),
                parallel_mbps={link: mbps for link, mbps in cables.items() if len(mbps) > 1},
            )
        ids = {node: int(node) for node in layout.nodes} if layout.described else {}
        return Startup(config, topology, None, ids, None, self.state_dir, None)

    def _wait_for_disk(self, function, *arguments):
        # With the lock held nothing else could run, so the wait would change nothing.
        if not self.runtime.lock._is_owned():
            SimulatedThread.current().wait(DISK_WRITE_S)
        self.world.api_may_have_changed = True
        return function(*arguments)

    def _keep_connected(self, switch, runtime):
        if runtime is not self.runtime:
            return
        world = self.world
        is_reachable = world.scheduler.now >= self.unreachable_until.get(switch, 0)
        if is_reachable and not switch.outages and switch not in self.connections:
            Connection(world, switch, self)
            world.control.reassess()
        world.scheduler.after(RECONNECT_INTERVAL_S, self._keep_connected, switch, runtime)
