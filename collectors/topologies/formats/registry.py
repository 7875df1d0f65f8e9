"""The formats of topology files, each with its signature and its reader.

To add one, write a module with `matches` and `read`, and list it in `FORMATS`. A reader uses every
part of its file, or gives it to `RawTopology.leave_out`, or stops because it could be data.
"""

from collections.abc import Callable
from typing import NamedTuple

from rllib_m4mr.collectors.topologies.formats.documents import (
    gml,
    graphml,
    miniedit,
    node_link,
    onos,
    p4,
    ryu,
    sndlib_xml,
    totem,
)
from rllib_m4mr.collectors.topologies.formats.source import TopologyFile
from rllib_m4mr.collectors.topologies.formats.text import (
    counted,
    link_lists,
    matrices,
    ndnsim,
    ns3_rdma,
    pyntm,
    repetita,
    rocketfuel,
    sections,
    sndlib_text,
    steinlib,
)
from rllib_m4mr.collectors.topologies.raw_topology import RawTopology
from rllib_m4mr.envs import InputError


class TopologyFormat(NamedTuple):
    """A format of topology files.

    Attributes:
        matches: Whether a file has its signature.
        read: Lists such a file's nodes and links.
        is_table: Whether the user's `--columns` choose among columns, and not links' attributes.
    """

    matches: Callable[[TopologyFile], bool]
    read: Callable[[TopologyFile], RawTopology]
    is_table: bool = False


def _refuse_xml(file: TopologyFile) -> RawTopology:
    raise InputError(f"{file.path} is XML, but not GraphML, SNDlib or TOTEM. Save it as GraphML.")


# The first that matches is taken, so the weaker signatures come later.
FORMATS = (
    TopologyFormat(graphml.matches, graphml.read),
    TopologyFormat(sndlib_xml.matches, sndlib_xml.read),
    TopologyFormat(totem.matches, totem.read),
    TopologyFormat(lambda file: file.is_xml, _refuse_xml),
    TopologyFormat(sndlib_text.matches, sndlib_text.read),
    TopologyFormat(repetita.matches, repetita.read),
    TopologyFormat(steinlib.matches, steinlib.read),
    TopologyFormat(ryu.matches, ryu.read),
    TopologyFormat(onos.matches, onos.read),
    TopologyFormat(miniedit.matches, miniedit.read),
    TopologyFormat(p4.matches, p4.read),
    TopologyFormat(node_link.matches, node_link.read),
    TopologyFormat(gml.matches, gml.read),
    TopologyFormat(pyntm.matches, pyntm.read),
    TopologyFormat(ndnsim.matches, ndnsim.read),
    TopologyFormat(ns3_rdma.matches, ns3_rdma.read),
    TopologyFormat(rocketfuel.matches, rocketfuel.read),
    TopologyFormat(sections.matches, sections.read, is_table=True),
    TopologyFormat(matrices.matches, matrices.read, is_table=True),
    TopologyFormat(counted.matches, counted.read, is_table=True),
    TopologyFormat(lambda _: True, link_lists.read, is_table=True),
)


def read_file(file: TopologyFile) -> RawTopology:
    """Read a file in the format that its content shows: people rename files.

    Raises:
        InputError: If it is malformed, or a part that would be left out could be data.
    """
    topology_format = next(known for known in FORMATS if known.matches(file))
    raw = topology_format.read(file)
    if not topology_format.is_table:
        file.reader.finish(raw)
    return raw
