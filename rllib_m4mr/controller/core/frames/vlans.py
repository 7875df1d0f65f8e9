"""802.1Q tags on hosts' frames.

A frame's *tag* is `UNTAGGED`, `PRIORITY_TAGGED` or a VLAN id. The first two both belong to the
*native* VLAN, whose number here is 0.
"""

from typing import NamedTuple

UNTAGGED = 0
# A tag with the id 0, which only carries a priority. OpenFlow writes it as this number too.
PRIORITY_TAGGED = 0x1000
NATIVE_VLAN = 0
ID_MASK = 0xFFF
RESERVED_ID = 0xFFF

TAG_FIELD = slice(12, 16)
VLAN_ETH_TYPE = b"\x81\x00"
# Switches match 802.1ad's tag as they do 802.1Q's.
TAG_ETH_TYPES = (VLAN_ETH_TYPE, b"\x88\xa8")


class LanPort(NamedTuple):
    """One VLAN on one port of a switch."""

    node: str
    port: int
    vlan: int = NATIVE_VLAN

    @property
    def place(self) -> tuple[str, int]:
        """The switch and the port."""
        return self.node, self.port


def tag_of(frame: bytes) -> int:
    """Return a frame's outer tag."""
    field = frame[TAG_FIELD]
    if not field.startswith(TAG_ETH_TYPES):
        return UNTAGGED
    return int.from_bytes(field[2:]) & ID_MASK or PRIORITY_TAGGED


def tag_for(vlan_id: int | None) -> int:
    """Return the tag that a config means by a VLAN id, by 0 or by None."""
    if vlan_id is None:
        return UNTAGGED
    return vlan_id or PRIORITY_TAGGED


def vlan_of(tag: int) -> int:
    """Return the VLAN that frames with a tag belong to."""
    return tag & ID_MASK


def without_tag(frame: bytes) -> bytes:
    """Return a frame with its outer tag cut out, if it has one."""
    if not frame.startswith(TAG_ETH_TYPES, TAG_FIELD.start):
        return frame
    return frame[: TAG_FIELD.start] + frame[TAG_FIELD.stop :]


def on_vlan(frame: bytes, vlan: int) -> bytes:
    """Return an untagged frame as it is sent on a VLAN."""
    if vlan == NATIVE_VLAN:
        return frame
    return frame[: TAG_FIELD.start] + VLAN_ETH_TYPE + vlan.to_bytes(2) + frame[TAG_FIELD.start :]
