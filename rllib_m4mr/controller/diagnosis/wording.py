"""How a diagnosis names places and sources."""

from rllib_m4mr.controller.core.controller import Controller
from rllib_m4mr.controller.core.messages import StreamOrigin


def describe_place(core: Controller, node: str, port: int | None) -> str:
    """Name a switch, or one of its ports."""
    switch = f"switch {core.names.label(node)}"
    return switch if port is None else f"port {port} of {switch}"


def describe_source(core: Controller, origin: StreamOrigin) -> str:
    """Name a stream's source, by its address if that is known."""
    return f"{origin.sender or 'the source'} on {describe_place(core, origin.node, origin.port)}"


def describe_vlan(vlan: int) -> str:
    """Name a VLAN, where 0 is the native one."""
    return f"VLAN {vlan}" if vlan else "no VLAN"
