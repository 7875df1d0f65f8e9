"""Runs the app on os-ken, which has no manager script of its own."""

import logging
import threading
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from os_ken import cfg
from os_ken.base.app_manager import AppManager

from rllib_m4mr.controller.frameworks.stop_signals import on_first_stop_signal

APPS = ["os_ken.controller.ofp_handler", "rllib_m4mr.ryu_app"]


def run_on_os_ken() -> None:
    """Until Ctrl-C or SIGTERM. The app reads M4MR_CONFIG and M4MR_POLICY, as it does under Ryu."""
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    logging.getLogger("os_ken").setLevel(logging.WARNING)
    on_first_stop_signal(_interrupt)
    started: Future[Any] = Future()
    # os-ken can't end its threads. Started from a daemon, they are daemons and end with us.
    threading.Thread(target=_start, args=[started], daemon=True).start()
    with suppress(KeyboardInterrupt):
        app = started.result()
        try:
            threading.Event().wait()
        finally:
            app.runtime.stop()


def _interrupt() -> None:
    raise KeyboardInterrupt


def _start(started: Future[Any]) -> None:
    try:
        manager = AppManager.get_instance()
        manager.load_apps(APPS)
        cfg.CONF(args=[], project="os_ken", default_config_files=[], default_config_dirs=[])
        manager.instantiate_apps(**manager.create_contexts())
        started.set_result(manager.applications["MulticastApp"])
    except BaseException as error:
        started.set_exception(error)
