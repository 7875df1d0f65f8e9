"""Runs the real `ryu-manager`, and queries it over its REST API as a user would."""

import json
import os
import subprocess
from contextlib import closing, suppress
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import Any

from rllib_m4mr.collectors import read_snapshots
from rllib_m4mr.controller.config import ControllerConfig
from rllib_m4mr.controller.frameworks.ryu_install import find_ryu_manager
from rllib_m4mr.envs import InputError, Snapshot
from rllib_m4mr.lab.emulation.programs import wait_until
from rllib_m4mr.lab.plan import LabError

HTTP_TIMEOUT_S = 60
# Long enough to export a checkpoint and compile the routers on a busy machine.
READY_TIMEOUT_S = 240
LOG_LINES_SHOWN = 20
BAD_INPUT_EXIT_STATUS = 2


class LabController:
    """The controller's process in the lab. It starts as soon as this is made.

    Args:
        config: The controller's settings.
        policy: A policy file or a checkpoint. None means the packaged policy.
        folder: Where its config file and its log go.

    Attributes:
        config: The controller's settings.
        log_file: All that it has printed, across restarts.
        process: The latest `ryu-manager` that was started.
    """

    def __init__(self, config: ControllerConfig, policy: Path | None, folder: Path) -> None:
        self.config = config
        self.log_file = folder / "controller.log"
        config_file = folder / "controller.yaml"
        config_json = config.model_dump_json(exclude_unset=True)
        config_file.write_text(config_json, "utf-8")  # JSON is YAML too.
        self._variables = {"M4MR_CONFIG": str(config_file), "M4MR_POLICY": str(policy or "")}
        self.start()

    def start(self) -> None:
        """Starts the controller, and does not wait for it to be ready."""
        with self.log_file.open("a") as log:
            self.process = subprocess.Popen(
                [str(find_ryu_manager()), "rllib_m4mr.ryu_app"],
                stdout=log,
                stderr=log,
                env=os.environ | self._variables,
            )

    def kill(self) -> None:
        """Ends the controller as `kill -9` does."""
        self.process.kill()
        self.process.wait()

    def request(self, method: str, path: str, body: object = None) -> tuple[int, bytes]:
        """Makes an HTTP request, which may be refused.

        Args:
            method: The HTTP method.
            path: The path, from its leading slash.
            body: Bytes are sent as they are, None is no body, and anything else is sent as JSON.

        Returns:
            The status and the body of the response.
        """
        if isinstance(body, bytes):
            content_type = "application/octet-stream"
            content: bytes | None = body
        else:
            content_type = "application/json"
            content = None if body is None else json.dumps(body).encode()
        connection = HTTPConnection("127.0.0.1", self.config.http.port, HTTP_TIMEOUT_S)
        with closing(connection):
            connection.request(method, path, content, {"Content-Type": content_type})
            response = connection.getresponse()
            return response.status, response.read()

    def api(self, name: str, method: str = "GET", body: object = None) -> Any:
        """Makes a request of the REST API that must succeed.

        Args:
            name: The path below /api/, such as "groups".
            method: The HTTP method.
            body: What to send, as for `request`.

        Returns:
            The response's JSON, parsed, or None if the response is empty.

        Raises:
            LabError: If the status is not one of success.
        """
        status, answer = self.request(method, f"/api/{name}", body)
        if status >= HTTPStatus.MULTIPLE_CHOICES:
            raise self.make_error(f"answered {method} /api/{name} with {status}, {answer!r}")
        return json.loads(answer) if answer else None

    def group(self, address: str) -> dict[str, Any]:
        """Returns a group's entry in /api/groups, or an empty dictionary if it has none."""
        for group in self.api("groups"):
            if group["address"] == address:
                return group
        return {}

    def recorded_snapshots(self) -> list[Snapshot]:
        """Reads the snapshots that the controller has recorded."""
        assert self.config.state_dir is not None
        return read_snapshots(self.config.state_dir / "snapshots")

    def wait_until_ready(self, switches: int, links: int) -> None:
        """Waits until the controller can route, and knows the network.

        Args:
            switches: How many switches must be connected.
            links: How many links, at least, must be up and measured.

        Raises:
            InputError: If the controller refused its input.
            LabError: If it ended for another reason, or was not ready in time.
        """
        latest_status: dict[str, Any] = {}

        def is_ready() -> bool:
            self.check_running()
            with suppress(OSError, HTTPException):
                latest_status.update(self.api("status"))
                if latest_status["ready"] and latest_status["switches"] == switches:
                    measured = [link for link in self.api("links") if _is_measured(link)]
                    return len(measured) >= links
            return False

        if not wait_until(is_ready, READY_TIMEOUT_S):
            raise self.make_error(f"was not ready after {READY_TIMEOUT_S} s: {latest_status}")

    def check_running(self) -> None:
        """Checks that the controller has not ended.

        Raises:
            InputError: If it refused its input, with its own message.
            LabError: If it ended for another reason.
        """
        exit_status = self.process.poll()
        if exit_status == BAD_INPUT_EXIT_STATUS:
            _, _, message = self.log_file.read_text().partition("Error: ")
            raise InputError(message.strip())
        if exit_status is not None:
            raise self.make_error(f"ended with status {exit_status}")

    def make_error(self, problem: str) -> LabError:
        """Returns an error that says "The controller `problem`", and quotes the end of its log."""
        last_lines = self.log_file.read_text().splitlines()[-LOG_LINES_SHOWN:]
        return LabError("\n".join([f"The controller {problem}. Its log ends:", *last_lines]))


def _is_measured(link: dict[str, Any]) -> bool:
    """Returns whether an entry of /api/links is up, and has all its readings."""
    return link["up"] and all(link[key] is not None for key in ("bw_mbps", "delay_ms", "loss"))
