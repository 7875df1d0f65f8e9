"""The sections that say where switches and HTTP clients connect."""

import re
from ipaddress import ip_address
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from rllib_m4mr.collectors.files.text import read_text
from rllib_m4mr.envs.errors import InputError
from rllib_m4mr.settings import Settings

# How many consecutive ports are tried when the config names no HTTP port.
HTTP_PORTS_TO_TRY = 20
MIN_TOKEN_LENGTH = 16


class _ListenConfig(Settings):
    """A section that names the IP address to listen on."""

    host: str = "127.0.0.1"

    @field_validator("host")
    @classmethod
    def _check_ip_address(cls, host: str) -> str:
        try:
            return str(ip_address(host))
        except ValueError:
            raise ValueError("Give an IP address of this machine, such as 127.0.0.1") from None


class TlsConfig(Settings):
    """The `openflow.tls` section: the PEM files for encrypted connections to switches.

    Attributes:
        cert_file: The controller's certificate.
        key_file: That certificate's private key, with no password.
        ca_file: The authority that must have signed each switch's certificate.
    """

    cert_file: Path
    key_file: Path
    ca_file: Path


class OpenFlowConfig(_ListenConfig):
    """The `openflow` section: how switches connect, and which of their features are used.

    Attributes:
        port: The TCP port that switches connect to.
        tls: The files for TLS. None uses plain TCP.
        roles: Whether to claim the master role, which allows a standby controller.
        replication: Whether a packet is copied by several output actions or by an ALL group.
    """

    port: int = Field(default=6653, ge=1, le=65535)
    tls: TlsConfig | None = None
    roles: bool = True
    replication: Literal["actions", "groups"] = "actions"


class HttpConfig(_ListenConfig):
    """The `http` section: where the API, the metrics and the live page are served.

    Attributes:
        port: The TCP port. If it is left out, the first free one from the default up is used.
        token_file: A file that holds the API's bearer token. It is required beyond loopback.
    """

    port: int = Field(default=8080, ge=1, le=65535)
    token_file: Path | None = None

    @property
    def candidate_ports(self) -> range:
        """The ports of which the controller takes the first that is free."""
        count = 1 if "port" in self.model_fields_set else HTTP_PORTS_TO_TRY
        return range(self.port, self.port + count)

    @model_validator(mode="after")
    def _require_token_beyond_loopback(self) -> Self:
        if self.token_file is None and not ip_address(self.host).is_loopback:
            raise ValueError("HTTP beyond loopback needs a token. Give `token_file`")
        return self


def read_token(path: Path) -> str:
    """Read the API's token from a file, or raise `InputError` if it holds no good one."""
    token = read_text(path).strip()
    if len(token) < MIN_TOKEN_LENGTH or not re.fullmatch(r"[!-~]+", token):
        raise InputError(
            f"{path} must hold one word of at least {MIN_TOKEN_LENGTH} ASCII characters. "
            "`openssl rand -hex 32` makes one."
        )
    return token
