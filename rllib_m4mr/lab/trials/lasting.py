"""What keeps running while the lab plays a scenario, records, or stays up for a person."""

import asyncio
import socket
import threading
from contextlib import suppress

from rllib_m4mr.envs import Group, Snapshot
from rllib_m4mr.lab.testbed import Testbed
from rllib_m4mr.lab.traffic.load import IPERF_PORT, playing_matrices, start_iperf
from rllib_m4mr.lab.traffic.stream import STREAM_MBPS


def play_matrices(testbed: Testbed, load: float, seed: int = 0) -> None:
    testbed.lasting.enter_context(playing_matrices(testbed.network, load, seed))


def play_group(testbed: Testbed, group: Group | None = None, mbps: float = STREAM_MBPS) -> str:
    """An iperf stream to members that never leave. Returns a line about it."""
    group, address = group or testbed.group, testbed.new_address()
    for node in group.receivers:
        testbed.lasting.enter_context(testbed.network.join(node, address, IPERF_PORT))
    testbed.lasting.callback(start_iperf(testbed.network, group.source, address, mbps).kill)
    return f"{address}, {group}"


def method(testbed: Testbed) -> str:
    return testbed.manager.api("status")["method"]


def recorded(testbed: Testbed) -> list[Snapshot]:
    return testbed.manager.recorded()


def hosts(testbed: Testbed) -> list[tuple[str, str, str, str]]:
    """Each node with its switch, its host and the host's address."""
    network = testbed.network
    return [
        (node, network.switch(node), f"h{number}", network.host_address(node))
        for node, number in network.numbers.items()
    ]


def forward_http(testbed: Testbed, listener: socket.socket) -> None:
    """Passes the connections of a socket that listens outside the lab on to the controller."""

    async def copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError):
            while data := await reader.read(1 << 16):
                writer.write(data)
                await writer.drain()
            writer.write_eof()

    async def connect(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError):
            port = testbed.manager.config.http.port
            inner_reader, inner_writer = await asyncio.open_connection("127.0.0.1", port)
            await asyncio.gather(copy(reader, inner_writer), copy(inner_reader, writer))
            inner_writer.close()
        writer.close()

    async def serve() -> None:
        await (await asyncio.start_server(connect, sock=listener)).serve_forever()

    threading.Thread(target=asyncio.run, args=[serve()], daemon=True).start()
