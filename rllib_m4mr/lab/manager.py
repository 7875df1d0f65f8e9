"""The real `ryu-manager`, started as a user would start it."""

import os
import subprocess
import time
from pathlib import Path

from rllib_m4mr.controller.config import ControllerConfig
from rllib_m4mr.controller.core import READY
from rllib_m4mr.controller.install import ryu_manager
from rllib_m4mr.envs import InputError
from rllib_m4mr.lab.plan import LabError

# Enough to export a checkpoint and compile the routers on a busy machine.
READY_TIMEOUT_S = 240
LOG_LINES_SHOWN = 20


class Manager:
    def __init__(self, config: ControllerConfig, policy: Path | None, folder: Path) -> None:
        config_file, self._log = folder / "controller.yaml", folder / "controller.log"
        config_file.write_text(config.model_dump_json(), "utf-8")  # JSON is YAML too.
        variables = {"M4MR_CONFIG": str(config_file), "M4MR_POLICY": str(policy or "")}
        with self._log.open("w") as log:
            self._process = subprocess.Popen(
                [str(ryu_manager()), "rllib_m4mr.ryu_app"],
                stdout=log,
                stderr=log,
                env=os.environ | variables,
            )

    def wait_until_ready(self) -> None:
        deadline = time.monotonic() + READY_TIMEOUT_S
        while READY not in self._log.read_text():
            self.check_running()
            if time.monotonic() > deadline:
                raise self._failure(f"was not ready after {READY_TIMEOUT_S} s")
            time.sleep(0.1)

    def check_running(self) -> None:
        status = self._process.poll()
        if status == 2:
            raise InputError(self._log.read_text().partition("Error: ")[2].strip())
        if status is not None:
            raise self._failure(f"ended with status {status}")

    def _failure(self, what: str) -> LabError:
        tail = self._log.read_text().splitlines()[-LOG_LINES_SHOWN:]
        return LabError("\n".join([f"The controller {what}. Its log ends:", *tail]))
