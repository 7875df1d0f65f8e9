"""A stand-in for a switch's socket that adds TLS, and writes that never block.

Both frameworks stop every sender once one switch stops reading. Their TLS is no help either:
Ryu's mixes up its connections, and one thread can't read an SSL socket while another writes.
"""

import queue
import socket
import ssl
import threading
from contextlib import suppress

READ_BYTES = 2**16
# A switch that falls this far behind in its reading is disconnected.
MAX_UNSENT_BYTES = 2**26


class SwitchChannel:
    """Wraps a connected socket, and has the socket methods that Ryu and os-ken call.

    Writes go into a queue, which a thread of the channel's own sends. TLS runs on buffers in
    memory, so its lock is never held while the socket blocks.

    Args:
        connection: The socket. The channel closes it.
        tls_context: The server's TLS settings. None uses plain TCP.
    """

    def __init__(
        self, connection: socket.socket, tls_context: ssl.SSLContext | None = None
    ) -> None:
        self._socket = connection
        self._is_open = True
        self._unread = bytearray()

        self._encrypted_in = ssl.MemoryBIO()
        self._encrypted_out = ssl.MemoryBIO()
        self._tls: ssl.SSLObject | None = None
        if tls_context:
            self._tls = tls_context.wrap_bio(
                self._encrypted_in, self._encrypted_out, server_side=True
            )
        self._lock = threading.Lock()

        self._unsent: queue.Queue[bytes | None] = queue.Queue()  # None ends the writing thread.
        self._queued_bytes = 0
        self._written_bytes = 0
        threading.Thread(target=self._write_until_closed, daemon=True).start()

    def peek(self, count: int) -> bytes:
        """Wait for some bytes, and leave them to be read again.

        Args:
            count: How many bytes to wait for.

        Returns:
            That many bytes, or fewer if the switch has closed the connection.

        Raises:
            OSError: If the socket fails or times out, or TLS fails.
        """
        while len(self._unread) < count:
            data = self._socket.recv(READ_BYTES)
            if not data:
                break
            self._unread += self._decrypt(data) if self._tls else data
        return bytes(self._unread[:count])

    def recv(self, count: int) -> bytes:
        """Read up to `count` bytes, as a socket does. A TLS error reads as the end of the data."""
        try:
            self.peek(1)
        except ssl.SSLError:  # The frameworks would take it for a time-out, and try for ever.
            return b""
        data = bytes(self._unread[:count])
        del self._unread[:count]
        return data

    def sendall(self, data: bytes) -> None:
        """Queue bytes to be sent, and return at once.

        Args:
            data: The bytes, unencrypted.

        Raises:
            BrokenPipeError: If the channel is closed, or over `MAX_UNSENT_BYTES` are waiting.
        """
        if self._queued_bytes - self._written_bytes > MAX_UNSENT_BYTES:
            self.shutdown(socket.SHUT_RDWR)
        if not self._is_open:
            raise BrokenPipeError
        with self._lock:
            if self._tls:
                self._tls.write(data)
                self._enqueue(self._encrypted_out.read())
            else:
                self._enqueue(bytes(data))

    def setsockopt(self, level: int, option: int, value: int) -> None:
        """Set an option of the socket."""
        self._socket.setsockopt(level, option, value)

    def settimeout(self, seconds: float | None) -> None:
        """Set the socket's time-out."""
        self._socket.settimeout(seconds)

    def shutdown(self, how: int) -> None:
        """Close the channel. What is queued is still sent, unless `how` is `SHUT_RDWR`."""
        if how == socket.SHUT_RDWR:
            with suppress(OSError):
                self._socket.shutdown(how)
        self.close()

    def close(self) -> None:
        """Refuse further writes, and close the socket once what is queued has been sent."""
        self._is_open = False
        self._unsent.put(None)

    def _decrypt(self, data: bytes) -> bytes:
        """Decrypt what has arrived. The TLS handshake happens here too, as its messages come."""
        assert self._tls
        plaintext = b""
        with self._lock:
            self._encrypted_in.write(data)
            try:
                while part := self._tls.read(READ_BYTES):
                    plaintext += part
            except ssl.SSLWantReadError:
                pass
            finally:
                self._enqueue(self._encrypted_out.read())
        return plaintext

    def _enqueue(self, data: bytes) -> None:
        if data:
            self._queued_bytes += len(data)
            self._unsent.put(data)

    def _write_until_closed(self) -> None:
        with suppress(OSError, EOFError):
            while data := self._unsent.get():
                self._write(data)
                self._written_bytes += len(data)
        self._is_open = False
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._socket.close()

    def _write(self, data: bytes) -> None:
        """Send all the data, trying again after time-outs for as long as the channel is open."""
        remaining = memoryview(data)
        while remaining:
            try:
                sent_bytes = self._socket.send(remaining)
            except TimeoutError:
                if not self._is_open:
                    raise
            else:
                remaining = remaining[sent_bytes:]
