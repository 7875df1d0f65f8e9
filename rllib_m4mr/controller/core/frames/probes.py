"""The frames that discover and time links. They are signed, so a host can't make one up."""

import hmac
import struct
from typing import NamedTuple

from rllib_m4mr.controller.core.frames.packets import CONTROLLER_MAC

# IEEE 802's type for local experiments, so that apps which speak LLDP are left alone.
PROBE_ETH_TYPE = 0x88B5
NEAREST_BRIDGE_MAC = bytes.fromhex("0180c200000e")
HEADER = NEAREST_BRIDGE_MAC + CONTROLLER_MAC + PROBE_ETH_TYPE.to_bytes(2)
BODY = struct.Struct("!Qd")
SIGNATURE_BYTES = 32


class Probe(NamedTuple):
    """The content of a probe.

    Attributes:
        serial: Identifies the port that sent it. A port gets a new one each time it comes up.
        sent_at: When the controller sent it, in seconds.
    """

    serial: int
    sent_at: float


def encode_probe(probe: Probe, key: bytes) -> bytes:
    """Return a probe's whole frame, signed with the secret `key`."""
    content = HEADER + BODY.pack(probe.serial, probe.sent_at)
    return content + _signature(content, key)


def decode_probe(frame: bytes, key: bytes) -> Probe | None:
    """Read the probe in a frame, which may be padded.

    Returns:
        The probe, or None unless `encode_probe` made the frame with the same `key`.
    """
    content_bytes = len(HEADER) + BODY.size
    content = frame[:content_bytes]
    signature = frame[content_bytes : content_bytes + SIGNATURE_BYTES]
    if not hmac.compare_digest(signature, _signature(content, key)):
        return None
    return Probe(*BODY.unpack_from(content, len(HEADER)))


def _signature(content: bytes, key: bytes) -> bytes:
    return hmac.digest(key, content, "sha256")
