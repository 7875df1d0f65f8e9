"""What the lab asks of Linux that Python has no call for."""

import ctypes
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

CLONE_NEWNET = 0x40000000
SYS_PIDFD_GETFD = 438
SO_RCVBUFFORCE = 33
ETH_P_ALL = 0x0003
BUFFER_BYTES = 8 << 20
NICENESS = -10
STAT_RSS = 19  # Among the fields of /proc/PID/stat that follow the parent's id.


@contextmanager
def network_namespace(path: Path) -> Iterator[None]:
    """Moves this thread there for a while. Sockets stay where they were made."""
    with Path("/proc/thread-self/ns/net").open() as home:
        with path.open() as away:
            _call("setns", away.fileno(), CLONE_NEWNET)
        try:
            yield
        finally:
            _call("setns", home.fileno(), CLONE_NEWNET)


def enlarge_buffer(receiver: socket.socket) -> None:
    receiver.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, BUFFER_BYTES)


def enlarge_packet_buffers(pid: int) -> None:
    """Open vSwitch reads each port through a socket that holds about 90 frames, and has no setting
    for that. On a busy machine they overflow, and the report would blame the controller.
    """
    with suppress(OSError), os.fdopen(os.pidfd_open(pid)) as process:  # Needs Linux 5.6.
        for entry in Path(f"/proc/{pid}/fd").iterdir():
            with suppress(OSError):
                if entry.is_socket():
                    copy = _call("syscall", SYS_PIDFD_GETFD, process.fileno(), int(entry.name), 0)
                    with socket.socket(fileno=copy) as theirs:
                        if theirs.family == socket.AF_PACKET:
                            enlarge_buffer(theirs)


def raise_priority() -> None:
    """The emulation runs in real time, so this session goes before the machine's other work."""
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, 0, NICENESS)
    with suppress(OSError):  # Where sessions share the processor equally, niceness is per session.
        Path("/proc/self/autogroup").write_text(str(NICENESS))


def resident_mb(pid: int) -> float:
    """Of the process and its children."""
    pages = 0
    for entry in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            _, parent, *fields = entry.read_text().rpartition(")")[2].split()
            if pid in (int(entry.parent.name), int(parent)):
                pages += int(fields[STAT_RSS])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def _call(function: str, *arguments: int) -> int:
    result = getattr(ctypes.CDLL(None, use_errno=True), function)(*arguments)
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result
