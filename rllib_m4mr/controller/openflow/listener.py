"""Takes switches' connections, and says why one can't be served."""

import socket
import ssl
import struct
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from rllib_m4mr.controller.openflow.channel import Channel
from rllib_m4mr.envs import InputError

OPENFLOW_1_3 = 4
HEADER = struct.Struct("!BBHI")
VERSION_BITMAP = struct.Struct("!HHI")
HELLO, FEATURES_REQUEST, FEATURES_REPLY = 0, 5, 6
TLS_HANDSHAKE = 0x16
GREETING_S = 5.0


def tls_context(cert_file: Path, key_file: Path, ca_file: Path | None) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    files = f"{cert_file} and {key_file}"
    try:
        context.load_cert_chain(cert_file, key_file, password=lambda: b"")
        if ca_file:
            files = str(ca_file)
            context.load_verify_locations(ca_file)
            context.verify_mode = ssl.CERT_REQUIRED
    except OSError as error:
        raise InputError(
            f"Can't use {files} for TLS: {error.strerror or error}. "
            "Give PEM files, and the certificate's own key with no password."
        ) from error
    return context


class Listener:
    """`serve` is the framework's, and returns when the switch has gone."""

    def __init__(
        self,
        listening: socket.socket,
        context: ssl.SSLContext | None,
        serve: Callable[[Channel, Any], None],
        warn: Callable[[str, str], None],
    ) -> None:
        self._listening, self._context, self._serve, self._warn = listening, context, serve, warn

    def serve_forever(self) -> None:
        while self._listening.fileno() >= 0:
            try:
                accepted = self._listening.accept()
            except (OSError, EOFError):
                time.sleep(0.1)
            else:
                threading.Thread(target=self._greet, args=accepted, daemon=True).start()

    def _greet(self, connection: socket.socket, address: Any) -> None:
        host = address[0]
        with closing(Channel(connection, self._context)) as channel, suppress(OSError, EOFError):
            channel.settimeout(GREETING_S)
            try:
                hello = _peek_message(channel)
            except ssl.SSLError as error:
                cause = (error.reason or "no TLS").lower().replace("_", " ")
                fix = "It needs an `ssl:` target, and a certificate signed by `ca_file`."
                return self._warn(f"tls {host}", f"Refused a switch at {host}: {cause}. {fix}")
            if not hello:
                return None
            if hello[0] == TLS_HANDSHAKE:
                text = f"A switch at {host} asks for TLS. Give `openflow.tls` in the config file."
                return self._warn(f"tls {host}", text)
            if hello[1] != HELLO:
                return None
            if OPENFLOW_1_3 in (versions := _versions(hello)):
                return self._serve(channel, address)
            name = f"The switch {_datapath_id(channel, hello)}at {host}"
            offered = ", ".join(f"1.{version - 1}" for version in versions)
            self._warn(
                name,
                f"{name} offers OpenFlow {offered} and not 1.3. For Open vSwitch, run `ovs-vsctl "
                "set bridge NAME protocols=OpenFlow13`. For Mininet, "
                "`--switch ovs,protocols=OpenFlow13`.",
            )


def _peek_message(channel: Channel) -> bytes:
    """Empty if the switch closes first. What is no OpenFlow is cut at the header."""
    if len(header := channel.peek(HEADER.size)) < HEADER.size:
        return b""
    version, _, length, _ = HEADER.unpack(header)
    return header if version >= TLS_HANDSHAKE else channel.peek(max(length, HEADER.size))


def _versions(hello: bytes) -> list[int]:
    if len(hello) >= HEADER.size + VERSION_BITMAP.size:
        kind, _, bitmap = VERSION_BITMAP.unpack_from(hello, HEADER.size)
        if kind == 1:
            return [version for version in range(1, 32) if bitmap >> version & 1]
    return [min(hello[0], OPENFLOW_1_3)]


def _datapath_id(channel: Channel, hello: bytes) -> str:
    """Asked for in the switch's own version. All versions have it in the same place."""
    for kind in (HELLO, FEATURES_REQUEST):
        channel.sendall(HEADER.pack(hello[0], kind, HEADER.size, 0))
    with suppress(OSError):
        for _ in range(8):
            if not (message := _peek_message(channel)):
                break
            if channel.recv(len(message))[1] == FEATURES_REPLY:
                return f"with datapath id {int.from_bytes(message[8:16]):#x} "
    return ""
