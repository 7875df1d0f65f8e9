"""Has the framework serve one switch, and leaves no thread behind when the switch has gone.

The framework reads in one thread and writes in another. When reading ends, it kills the writer and
waits for that. But os-ken can't kill a real thread, so both would wait for ever, and no app would
hear that the switch is gone.
"""

from contextlib import closing
from typing import Any


def serve_switch(datapath_class: Any, channel: Any, address: Any) -> None:
    """Exchange OpenFlow messages with a switch until its connection ends.

    Args:
        datapath_class: The framework's `Datapath`.
        channel: The connection, which has the methods of a socket.
        address: The switch's host and port.
    """
    with closing(datapath_class(channel, address)) as datapath:
        read_until_closed = datapath._recv_loop

        def read_and_then_end_writer() -> None:
            try:
                read_until_closed()
            finally:
                datapath.send(b"", close_socket=True)

        datapath._recv_loop = read_and_then_end_writer
        datapath.serve()
