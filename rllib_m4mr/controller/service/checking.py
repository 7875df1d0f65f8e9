"""Checks a config as starting on it would, but opens no port and leaves the state folder alone."""

from collections.abc import Mapping

from rllib_m4mr.controller.openflow.listener import load_tls_context
from rllib_m4mr.controller.router_process.client import start_router
from rllib_m4mr.controller.service.startup import Startup, load_startup, trial_snapshot
from rllib_m4mr.controller.service.state import check_state_folder
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.plugins import is_plugin


def check_config(environ: Mapping[str, str]) -> Startup:
    """Read a config and every file that it names, and try any policy or router of the user's.

    Args:
        environ: Environment variables, as for `load_startup`.

    Returns:
        What a controller would start from.

    Raises:
        InputError: If it would not start, or would fall back on another router.
    """
    startup = load_startup(environ)
    try:
        if startup.tls_files:
            load_tls_context(*startup.tls_files)
        if startup.state_dir:
            check_state_folder(startup.state_dir)
        if startup.policy or is_plugin(startup.config.method or ""):
            snapshot = trial_snapshot(startup.topology, startup.link_state)
            process, _ = start_router(startup.config, [startup.policy], snapshot)
            process.close()
    except InputError as error:
        raise InputError(f"{environ.get('M4MR_CONFIG', 'The config')}: {error}") from error
    return startup
