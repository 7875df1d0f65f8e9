"""The networks in the topohub package, by names such as `topohub:sndlib/germany50`."""

import json
from functools import cache
from importlib import resources
from pathlib import Path

from rllib_m4mr.collectors.files.assumptions import Assumptions
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.topologies.attributes import AttributeReader
from rllib_m4mr.collectors.topologies.formats.documents.node_link import read_graph
from rllib_m4mr.collectors.topologies.raw_topology import RawTopology
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.errors import suggest

TOPOHUB_PREFIX = "topohub:"


@cache
def topohub_files() -> dict[str, Path]:
    """Return each network's file, by its name without the prefix, such as "sndlib/germany50"."""
    data = Path(str(resources.files("topohub"))) / "data"
    files = sorted(data.rglob("*.json"))
    return {file.relative_to(data).as_posix().removesuffix(".json"): file for file in files}


def read_topohub(name: str) -> RawTopology:
    """Read one of topohub's networks.

    Args:
        name: Its name with the prefix, in any letter case.

    Returns:
        Its nodes and links. The links have no capacities, and have lengths where those are real.

    Raises:
        InputError: If there is no such network.
    """
    files = {key.lower(): file for key, file in topohub_files().items()}
    key = name[len(TOPOHUB_PREFIX) :].strip().lower()
    if key not in files:
        same_name = [known for known in files if known.endswith(f"/{key}")]
        raise InputError(f"topohub has no network {key!r}. {suggest(key, same_name or files)}")
    # topohub.get would decode the file in the locale's encoding.
    document = json.loads(files[key].read_bytes())
    # topohub measures some of SNDlib's drawings as though their pixels were degrees.
    positions = (node["pos"] for node in document["nodes"])
    in_pixels = key.startswith("sndlib/") and any(abs(x) > 180 or abs(y) > 90 for x, y in positions)
    for link in document["edges"]:
        distance = link.pop("dist")
        link["length_km"] = None if in_pixels else distance
    graph = {key: document[key] for key in ("directed", "nodes", "edges")}
    raw = read_graph(graph, name, AttributeReader(Hints(), Assumptions()))
    raw.left_out.clear()  # The user didn't write these files.
    raw.format = "topohub"
    # The lengths are there only to give the delays.
    raw.links = [link._replace(attributes={}) for link in raw.links]
    return raw
