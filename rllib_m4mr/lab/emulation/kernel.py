"""The Linux facilities that the lab needs, and that Python has no call for."""

import ctypes
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# Constants from Linux's headers.
CLONE_NEWNET = 0x40000000
SYS_PIDFD_GETFD = 438
SO_RCVBUFFORCE = 33
ETH_P_ALL = 0x0003

RECEIVE_BUFFER_BYTES = 8 * 2**20
NICENESS = -10
# Positions among the fields of /proc/PID/stat that follow the program's name.
STAT_PARENT_PID = 1
STAT_RESIDENT_PAGES = 21


@contextmanager
def network_namespace(path: Path) -> Iterator[None]:
    """Moves this thread into a network namespace for the length of a `with` block.

    A socket that is made in the block stays in that namespace afterwards.

    Args:
        path: The namespace's file, such as /proc/PID/ns/net.
    """
    with Path("/proc/thread-self/ns/net").open() as original:
        with path.open() as target:
            _call_libc("setns", target.fileno(), CLONE_NEWNET)
        try:
            yield
        finally:
            _call_libc("setns", original.fileno(), CLONE_NEWNET)


def enlarge_buffer(receiver: socket.socket) -> None:
    """Gives a socket a large receive buffer, whatever the machine's limit."""
    receiver.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, RECEIVE_BUFFER_BYTES)


def enlarge_packet_buffers(pid: int) -> None:
    """Enlarges the receive buffers of another process's packet sockets, on Linux 5.6 or later.

    Open vSwitch reads each port through a socket that holds about 90 frames, and has no setting
    for that. On a busy machine they overflow, and the report would blame the controller.

    Args:
        pid: The process, which is the lab's own `ovs-vswitchd`.
    """
    with suppress(OSError), os.fdopen(os.pidfd_open(pid)) as process:
        for entry in Path(f"/proc/{pid}/fd").iterdir():
            with suppress(OSError):
                if entry.is_socket():
                    _enlarge_if_packet_socket(process.fileno(), int(entry.name))


def raise_priority() -> None:
    """Puts this session before the machine's other work, since the emulation runs in real time."""
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, 0, NICENESS)
    with suppress(OSError):  # Where sessions share the processor equally, niceness is per session.
        Path("/proc/self/autogroup").write_text(str(NICENESS))


def resident_mb(pid: int) -> float:
    """Returns the resident memory of a process and its children, in MB."""
    pages = 0
    for stat_file in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            _, _, after_name = stat_file.read_text().rpartition(")")
            fields = after_name.split()
            if pid in (int(stat_file.parent.name), int(fields[STAT_PARENT_PID])):
                pages += int(fields[STAT_RESIDENT_PAGES])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def _enlarge_if_packet_socket(pidfd: int, descriptor: int) -> None:
    """Reaches another process's socket through a duplicate of its file descriptor."""
    duplicate = _call_libc("syscall", SYS_PIDFD_GETFD, pidfd, descriptor, 0)
    with socket.socket(fileno=duplicate) as shared_socket:
        if shared_socket.family == socket.AF_PACKET:
            enlarge_buffer(shared_socket)


def _call_libc(function: str, *arguments: int) -> int:
    libc = ctypes.CDLL(None, use_errno=True)
    result = getattr(libc, function)(*arguments)
    if result < 0:
        errno = ctypes.get_errno()
        raise OSError(errno, os.strerror(errno))
    return result
