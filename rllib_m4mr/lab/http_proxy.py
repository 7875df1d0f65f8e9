"""Makes the controller's page and API reachable from outside the lab's network namespace."""

import asyncio
import socket
import threading
from asyncio import StreamReader, StreamWriter
from contextlib import suppress
from functools import partial

CHUNK_BYTES = 65_536


def start_http_proxy(listener: socket.socket, controller_port: int) -> None:
    """Passes connections on to the controller, in a thread that runs until the lab ends.

    Args:
        listener: A listening socket that was made outside the lab.
        controller_port: The controller's HTTP port on the lab's own loopback.
    """
    server = _serve(listener, controller_port)
    threading.Thread(target=asyncio.run, args=[server], daemon=True).start()


async def _serve(listener: socket.socket, controller_port: int) -> None:
    server = await asyncio.start_server(partial(_forward, controller_port), sock=listener)
    await server.serve_forever()


async def _forward(port: int, from_client: StreamReader, to_client: StreamWriter) -> None:
    with suppress(OSError):
        from_controller, to_controller = await asyncio.open_connection("127.0.0.1", port)
        await asyncio.gather(_copy(from_client, to_controller), _copy(from_controller, to_client))
        to_controller.close()
    to_client.close()


async def _copy(reader: StreamReader, writer: StreamWriter) -> None:
    with suppress(OSError):
        while data := await reader.read(CHUNK_BYTES):
            writer.write(data)
            await writer.drain()
        writer.write_eof()
