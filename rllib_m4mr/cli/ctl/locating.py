"""Finds the controller's address and token: in the options, the environment or its config."""

import os
from ipaddress import ip_address
from pathlib import Path
from typing import NamedTuple

SYSTEM_CONFIG = Path("/etc/m4mr/controller.yaml")


class ConnectionOptions(NamedTuple):
    """The options of `m4mr ctl` that say how to reach the controller. Each may be None."""

    url: str | None
    config: Path | None
    token_file: Path | None
    ca_file: Path | None
    cert_file: Path | None
    key_file: Path | None


class ApiLocation(NamedTuple):
    """Where the API is.

    Attributes:
        urls: Its address. A controller with no `http.port` may have taken any of several.
        token: The bearer token to send, if any.
    """

    urls: list[str]
    token: str | None


def locate_api(options: ConnectionOptions) -> ApiLocation:
    """Work out where the API is. An option beats the environment, which beats the config.

    Raises:
        InputError: If the config or the token's file can't be used.
    """
    from rllib_m4mr.controller.config import HttpConfig
    from rllib_m4mr.controller.config.listeners import read_token
    from rllib_m4mr.settings import read_yaml, validate

    url = options.url or (None if options.config else os.environ.get("M4MR_URL"))
    # A token goes to an address that was given only if its config was given too.
    config = options.config or (None if url else _default_config())
    http = HttpConfig()
    if config:
        # The other sections are left unread, so that a mistake there doesn't lock the operator out.
        http = validate(HttpConfig, read_yaml(config).get("http", {}), f"{config}: http")

    token = os.environ.get("M4MR_TOKEN", "").strip() or None
    if options.token_file:
        token = read_token(options.token_file)
    elif token is None and config and http.token_file:
        token = read_token(config.parent / http.token_file.expanduser())

    if url:
        return ApiLocation([url if "://" in url else f"http://{url}"], token)
    host = _host_in_url(http.host)
    return ApiLocation([f"http://{host}:{port}" for port in http.candidate_ports], token)


def _default_config() -> Path | None:
    if name := os.environ.get("M4MR_CONFIG"):
        return Path(name)
    return SYSTEM_CONFIG if os.access(SYSTEM_CONFIG, os.F_OK) else None


def _host_in_url(listening_on: str) -> str:
    address = ip_address(listening_on)
    if address.version == 4:
        return "127.0.0.1" if address.is_unspecified else listening_on
    return "[::1]" if address.is_unspecified else f"[{listening_on}]"
