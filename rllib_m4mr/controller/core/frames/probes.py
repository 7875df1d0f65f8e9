"""The frames that discover and time links. They are signed, so a host can't make one up."""

import hmac
import struct
from typing import NamedTuple

from rllib_m4mr.controller.core.frames.packets import OUR_MAC

# IEEE 802's type for local experiments, so that apps which speak LLDP are left alone.
PROBE_ETH_TYPE = 0x88B5
NEAREST_BRIDGE = bytes.fromhex("0180c200000e")
HEADER = NEAREST_BRIDGE + OUR_MAC + PROBE_ETH_TYPE.to_bytes(2)
BODY = struct.Struct("!Qd")
SIGNATURE_BYTES = 32


class Probe(NamedTuple):
    """`serial` names the port that sent it, and is new each time a port comes up."""

    serial: int
    sent_at: float


def encode_probe(probe: Probe, key: bytes) -> bytes:
    signed = HEADER + BODY.pack(*probe)
    return signed + hmac.digest(key, signed, "sha256")


def decode_probe(frame: bytes, key: bytes) -> Probe | None:
    """None unless `encode_probe` made the frame with this key. Padding may follow it."""
    end = len(HEADER) + BODY.size
    signed, signature = frame[:end], frame[end : end + SIGNATURE_BYTES]
    if not hmac.compare_digest(signature, hmac.digest(key, signed, "sha256")):
        return None
    return Probe(*BODY.unpack_from(signed, len(HEADER)))
