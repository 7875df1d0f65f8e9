"""Accepts switches' connections, and explains why one can't be served.

It looks at a switch's first message before the framework does. So a wrong OpenFlow version or a
mistake with TLS gives a warning that names the fix.
"""

import socket
import ssl
import struct
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

from rllib_m4mr.controller.openflow.channel import SwitchChannel
from rllib_m4mr.envs import InputError

# On the wire, OpenFlow 1.0 is version 1, and so 1.3 is version 4.
OPENFLOW_1_3 = 4
HEADER = struct.Struct("!BBHI")
# Types of message, which are the same in every version.
HELLO = 0
FEATURES_REQUEST = 5
FEATURES_REPLY = 6
# An optional element of a hello: its type, its length, and a bit for each version offered.
VERSION_BITMAP = struct.Struct("!HHI")
VERSION_BITMAP_TYPE = 1
# Where a features reply has the datapath id, in every version.
DATAPATH_ID_BYTES = slice(8, 16)
# The first byte of a TLS connection, where OpenFlow would have its version.
TLS_HANDSHAKE = 0x16

HELLO_TIMEOUT_S = 5.0
ACCEPT_RETRY_S = 0.1
# How many messages of an unsupported switch are read in search of its datapath id.
MAX_MESSAGES_SEARCHED = 8


class _OpenFlowHeader(NamedTuple):
    version: int
    message_type: int
    length: int
    xid: int


def load_tls_context(cert_file: Path, key_file: Path, ca_file: Path | None) -> ssl.SSLContext:
    """Load the controller's TLS settings from PEM files.

    Args:
        cert_file: The controller's certificate.
        key_file: That certificate's private key, with no password.
        ca_file: The authority that must have signed each switch's certificate. With None, switches
            need no certificate.

    Returns:
        A server's context.

    Raises:
        InputError: If a file can't be used.
    """
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    files_being_read = f"{cert_file} and {key_file}"
    try:
        context.load_cert_chain(cert_file, key_file, password=lambda: b"")
        if ca_file:
            files_being_read = str(ca_file)
            context.load_verify_locations(ca_file)
            context.verify_mode = ssl.CERT_REQUIRED
    except OSError as error:
        raise InputError(
            f"Can't use {files_being_read} for TLS: {error.strerror or error}. "
            "Give PEM files, and the certificate's own key with no password."
        ) from error
    return context


class SwitchListener:
    """Accepts connections, and hands those that speak OpenFlow 1.3 to the framework.

    Args:
        server_socket: A socket that is already listening.
        tls_context: The TLS settings. None uses plain TCP.
        serve: The framework's handler, which takes a channel and the switch's address, and returns
            when the switch has gone.
        warn: Shows the operator a warning. It takes a topic and the text.
    """

    def __init__(
        self,
        server_socket: socket.socket,
        tls_context: ssl.SSLContext | None,
        serve: Callable[[SwitchChannel, Any], None],
        warn: Callable[[str, str], None],
    ) -> None:
        self._server_socket = server_socket
        self._tls_context = tls_context
        self._serve = serve
        self._warn = warn

    def serve_forever(self) -> None:
        """Serve each connection in a thread of its own, until the server's socket is closed."""
        while self._server_socket.fileno() >= 0:
            try:
                connection, address = self._server_socket.accept()
            except (OSError, EOFError):
                time.sleep(ACCEPT_RETRY_S)
            else:
                threading.Thread(
                    target=self._on_connection, args=[connection, address], daemon=True
                ).start()

    def _on_connection(self, connection: socket.socket, address: Any) -> None:
        host, *_ = address
        channel = SwitchChannel(connection, self._tls_context)
        with closing(channel), suppress(OSError, EOFError):
            channel.settimeout(HELLO_TIMEOUT_S)
            hello = self._peek_hello(channel, host)
            if hello is None:
                return
            if OPENFLOW_1_3 in _offered_versions(hello):
                self._serve(channel, address)
            else:
                self._warn_of_version(channel, hello, host)

    def _peek_hello(self, channel: SwitchChannel, host: str) -> bytes | None:
        """The first message, if it is a hello. A mistake with TLS gives None and a warning."""
        try:
            message = _peek_message(channel)
        except ssl.SSLError as error:
            cause = (error.reason or "no TLS").lower().replace("_", " ")
            fix = "It needs an `ssl:` target, and a certificate signed by `ca_file`."
            self._warn(f"tls {host}", f"Refused a switch at {host}: {cause}. {fix}")
            return None
        if not message:
            return None
        header = _parse_header(message)
        if header.version == TLS_HANDSHAKE:
            text = f"A switch at {host} asks for TLS. Give `openflow.tls` in the config file."
            self._warn(f"tls {host}", text)
            return None
        return message if header.message_type == HELLO else None

    def _warn_of_version(self, channel: SwitchChannel, hello: bytes, host: str) -> None:
        datapath_id = _ask_datapath_id(channel, _parse_header(hello).version)
        if datapath_id is None:
            switch = f"The switch at {host}"
        else:
            switch = f"The switch with datapath id {datapath_id:#x} at {host}"
        offered = ", ".join(f"1.{version - 1}" for version in _offered_versions(hello))
        self._warn(
            switch,
            f"{switch} offers OpenFlow {offered} and not 1.3. For Open vSwitch, run `ovs-vsctl "
            "set bridge NAME protocols=OpenFlow13`. For Mininet, "
            "`--switch ovs,protocols=OpenFlow13`.",
        )


def _parse_header(message: bytes) -> _OpenFlowHeader:
    return _OpenFlowHeader._make(HEADER.unpack_from(message))


def _peek_message(channel: SwitchChannel) -> bytes:
    """The next message, or nothing if the switch closes. Other protocols are cut at the header."""
    header_bytes = channel.peek(HEADER.size)
    if len(header_bytes) < HEADER.size:
        return b""
    header = _parse_header(header_bytes)
    if header.version >= TLS_HANDSHAKE:
        return header_bytes
    return channel.peek(max(header.length, HEADER.size))


def _offered_versions(hello: bytes) -> list[int]:
    """The versions in a hello's bitmap, or without one the version that would be negotiated."""
    if len(hello) >= HEADER.size + VERSION_BITMAP.size:
        element_type, _, bitmap = VERSION_BITMAP.unpack_from(hello, HEADER.size)
        if element_type == VERSION_BITMAP_TYPE:
            return [version for version in range(1, 32) if bitmap & (1 << version)]
    return [min(_parse_header(hello).version, OPENFLOW_1_3)]


def _ask_datapath_id(channel: SwitchChannel, version: int) -> int | None:
    """Ask a switch for its id in its own OpenFlow version. None means that it didn't say."""
    for message_type in (HELLO, FEATURES_REQUEST):
        header = _OpenFlowHeader(version, message_type, length=HEADER.size, xid=0)
        channel.sendall(HEADER.pack(*header))
    with suppress(OSError):
        for _ in range(MAX_MESSAGES_SEARCHED):
            message = _peek_message(channel)
            if not message:
                break
            channel.recv(len(message))
            if _parse_header(message).message_type == FEATURES_REPLY:
                return int.from_bytes(message[DATAPATH_ID_BYTES])
    return None
