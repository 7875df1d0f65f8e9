"""The answer to "why does this host not get this group?"."""

from enum import StrEnum
from typing import NamedTuple


class Cause(StrEnum):
    """What keeps a stream from a host, in the order of checking. The API shows the values."""

    IPV6_OFF = "IPv6 is off"
    UNKNOWN_HOST = "unknown host"
    SWITCH_NOT_CONNECTED = "switch not connected"
    PORT_DOWN = "port down"
    NOT_JOINED = "not joined"
    ANY_SOURCE_JOIN = "any-source join"
    LIMIT_REACHED = "limit reached"
    WRONG_SOURCE = "wrong source"
    NOT_STATIC_SOURCE = "not the static source"
    WRONG_VLAN = "wrong VLAN"
    SOURCE_DOWN = "source down"
    SAME_PORT = "same port"
    NO_SOURCE = "no source"
    NO_PATH = "no path"
    TABLE_FULL = "table full"
    REFUSED = "refused"
    INSTALLING = "installing"
    SOURCE_SILENT = "source silent"


class Hop(NamedTuple):
    """One switch on a stream's way. `in_port` is None for a source that may use any host port."""

    node: str
    in_port: int | None
    out_port: int | None


class Finding(NamedTuple):
    """Whether a host is served.

    Attributes:
        cause: The first thing that is wrong, or None if it is served.
        explanation: The facts and the fix, in sentences.
        path: The way from the source to the host, if the switches hold one.
    """

    cause: Cause | None
    explanation: str
    path: tuple[Hop, ...] = ()
