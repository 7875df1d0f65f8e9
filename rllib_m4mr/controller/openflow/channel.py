"""A switch's socket as Ryu and os-ken use it, with TLS, and with writes that never wait.

Both frameworks stop every sender once one switch stops reading. Their TLS is no help either:
Ryu's mixes up its connections, and one thread can't read an SSL socket while another writes.
"""

import queue
import socket
import ssl
import threading
from contextlib import suppress

READ_BYTES = 2**16
MAX_UNSENT_BYTES = 2**26


class Channel:
    def __init__(self, connection: socket.socket, context: ssl.SSLContext | None = None) -> None:
        self._socket, self._received = connection, bytearray()
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls = context and context.wrap_bio(self._incoming, self._outgoing, server_side=True)
        self._lock = threading.Lock()
        self._unsent: queue.Queue[bytes | None] = queue.Queue()
        self._queued_bytes = self._written_bytes = 0
        self._open = True
        threading.Thread(target=self._write, daemon=True).start()

    def peek(self, count: int) -> bytes:
        """Waits for so many bytes, and leaves them to be read. Fewer mean that it has closed."""
        while len(self._received) < count and (data := self._socket.recv(READ_BYTES)):
            self._received += self._decrypt(data) if self._tls else data
        return bytes(self._received[:count])

    def recv(self, count: int) -> bytes:
        try:
            self.peek(1)
        except ssl.SSLError:  # The frameworks would take it for a time-out, and try for ever.
            return b""
        data = bytes(self._received[:count])
        del self._received[:count]
        return data

    def sendall(self, data: bytes) -> None:
        if self._queued_bytes - self._written_bytes > MAX_UNSENT_BYTES:
            self.shutdown(socket.SHUT_RDWR)
        if not self._open:
            raise BrokenPipeError
        with self._lock:
            if self._tls:
                self._tls.write(data)
            self._queue(self._outgoing.read() if self._tls else bytes(data))

    def setsockopt(self, level: int, option: int, value: int) -> None:
        self._socket.setsockopt(level, option, value)

    def settimeout(self, seconds: float | None) -> None:
        self._socket.settimeout(seconds)

    def shutdown(self, how: int) -> None:
        """What is unsent still goes out, unless reading is ended too."""
        if how == socket.SHUT_RDWR:
            with suppress(OSError):
                self._socket.shutdown(how)
        self.close()

    def close(self) -> None:
        self._open = False
        self._unsent.put(None)

    def _decrypt(self, data: bytes) -> bytes:
        """The handshake happens here too, as its messages come."""
        assert self._tls
        plain = b""
        with self._lock:
            self._incoming.write(data)
            try:
                while part := self._tls.read(READ_BYTES):
                    plain += part
            except ssl.SSLWantReadError:
                pass
            finally:
                self._queue(self._outgoing.read())
        return plain

    def _queue(self, data: bytes) -> None:
        if data:
            self._queued_bytes += len(data)
            self._unsent.put(data)

    def _write(self) -> None:
        with suppress(OSError, EOFError):
            while data := self._unsent.get():
                rest = memoryview(data)
                while rest:
                    try:
                        rest = rest[self._socket.send(rest) :]
                    except TimeoutError:
                        if not self._open:
                            raise
                self._written_bytes += len(data)
        self._open = False
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._socket.close()
