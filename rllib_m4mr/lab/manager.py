"""The real `ryu-manager`, started and questioned as a user would."""

import json
import os
import subprocess
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import Any

from rllib_m4mr.collectors import read_snapshots
from rllib_m4mr.controller.config import ControllerConfig
from rllib_m4mr.controller.frameworks.ryu_install import ryu_manager
from rllib_m4mr.envs import InputError, Snapshot
from rllib_m4mr.lab.emulation.programs import TIMEOUT_S, happens
from rllib_m4mr.lab.plan import LabError

# Enough to export a checkpoint and compile the routers on a busy machine.
READY_TIMEOUT_S = 240
LOG_LINES_SHOWN = 20


class Manager:
    def __init__(self, config: ControllerConfig, policy: Path | None, folder: Path) -> None:
        self.config = config
        config_file, self.log = folder / "controller.yaml", folder / "controller.log"
        config_file.write_text(
            config.model_dump_json(exclude_unset=True), "utf-8"
        )  # JSON is YAML too.
        self._variables = {"M4MR_CONFIG": str(config_file), "M4MR_POLICY": str(policy or "")}
        self.start()

    def start(self) -> None:
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                [str(ryu_manager()), "rllib_m4mr.ryu_app"],
                stdout=log,
                stderr=log,
                env=os.environ | self._variables,
            )

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def request(self, method: str, path: str, body: object = None) -> tuple[int, bytes]:
        """The status and the answer. A body of bytes is sent as it is, and any other as JSON."""
        kind = "application/octet-stream" if isinstance(body, bytes) else "application/json"
        content = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        with closing(HTTPConnection("127.0.0.1", self.config.http.port, TIMEOUT_S)) as connection:
            connection.request(method, path, content, {"Content-Type": kind})
            response = connection.getresponse()
            return response.status, response.read()

    def api(self, name: str, method: str = "GET", body: object = None) -> Any:
        status, answer = self.request(method, f"/api/{name}", body)
        if status >= 300:
            raise self.failure(f"answered {method} /api/{name} with {status}, {answer!r}")
        return json.loads(answer) if answer else None

    def group(self, address: str) -> dict[str, Any]:
        """What the controller knows of the group, which may be nothing."""
        return next((each for each in self.api("groups") if each["address"] == address), {})

    def recorded(self) -> list[Snapshot]:
        assert self.config.state_dir is not None
        return read_snapshots(self.config.state_dir / "snapshots")

    def wait_until_ready(self, switches: int, links: int) -> None:
        """Until it can route, and has found and measured so many switches and links."""
        status: dict[str, Any] = {}

        def ready() -> bool:
            self.check_running()
            with suppress(OSError, HTTPException):
                status.update(self.api("status"))
                if status["ready"] and status["switches"] == switches:
                    figures = ("bw_mbps", "delay_ms", "loss")
                    known = [
                        link["up"] and all(link[figure] is not None for figure in figures)
                        for link in self.api("links")
                    ]
                    return sum(known) >= links
            return False

        if not happens(ready, READY_TIMEOUT_S):
            raise self.failure(f"was not ready after {READY_TIMEOUT_S} s: {status}")

    def check_running(self) -> None:
        status = self.process.poll()
        if status == 2:
            raise InputError(self.log.read_text().partition("Error: ")[2].strip())
        if status is not None:
            raise self.failure(f"ended with status {status}")

    def failure(self, what: str) -> LabError:
        tail = self.log.read_text().splitlines()[-LOG_LINES_SHOWN:]
        return LabError("\n".join([f"The controller {what}. Its log ends:", *tail]))
