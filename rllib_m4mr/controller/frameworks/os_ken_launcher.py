"""Runs the app on os-ken, which has no manager script of its own."""

import logging
import threading
import time
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from os_ken import cfg
from os_ken.base.app_manager import AppManager

from rllib_m4mr.controller.frameworks.hangups import POLL_INTERVAL_S, HangupWatcher
from rllib_m4mr.controller.frameworks.stop_signals import on_first_stop_signal

APP_MODULES = ["os_ken.controller.ofp_handler", "rllib_m4mr.ryu_app"]


def run_on_os_ken() -> None:
    """Run the controller until Ctrl-C or SIGTERM. SIGHUP reloads its config.

    The app reads M4MR_CONFIG and M4MR_POLICY from the environment, as it does under Ryu.

    Raises:
        SystemExit: With status 2, if the config is bad or a port is busy.
    """
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    logging.getLogger("os_ken").setLevel(logging.WARNING)
    on_first_stop_signal(_raise_keyboard_interrupt)
    hangups = HangupWatcher()
    started_app: Future[Any] = Future()
    # os-ken can't end its threads. Started from a daemon, they are daemons and end with us.
    threading.Thread(target=_start_apps, args=[started_app], daemon=True).start()
    with suppress(KeyboardInterrupt):
        app = started_app.result()
        try:
            hangups.start(app.reloader.reload)
            # Only a signal ends this. Its handler runs when this thread next wakes, and a wait with
            # no end would miss one that came just before it began, or that another thread took.
            while True:
                time.sleep(POLL_INTERVAL_S)
        finally:
            app.runtime.stop()


def _raise_keyboard_interrupt() -> None:
    raise KeyboardInterrupt


def _start_apps(started_app: Future[Any]) -> None:
    """Load and start the apps, and pass ours, or the exception, to the main thread."""
    try:
        manager = AppManager.get_instance()
        manager.load_apps(APP_MODULES)
        cfg.CONF(args=[], project="os_ken", default_config_files=[], default_config_dirs=[])
        manager.instantiate_apps(**manager.create_contexts())
        started_app.set_result(manager.applications["MulticastApp"])
    except BaseException as error:
        started_app.set_exception(error)
