"""The networks in the topohub package, by names such as `topohub:sndlib/germany50`."""

import json
from functools import cache
from importlib import resources
from pathlib import Path

from rllib_m4mr.collectors.files.assumptions import Doubts
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.topologies.attributes import AttributeReader
from rllib_m4mr.collectors.topologies.graph_formats import read_node_link
from rllib_m4mr.collectors.topologies.outline import Outline
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.errors import suggest

PREFIX = "topohub:"


@cache
def hub_files() -> dict[str, Path]:
    """Each network's file, by its name after the prefix."""
    data = Path(str(resources.files("topohub"))) / "data"
    files = sorted(data.rglob("*.json"))
    return {file.relative_to(data).as_posix().removesuffix(".json"): file for file in files}


def read_hub(name: str) -> Outline:
    files = {key.lower(): file for key, file in hub_files().items()}
    key = name[len(PREFIX) :].strip().lower()
    if key not in files:
        same_name = [known for known in files if known.endswith(f"/{key}")]
        raise InputError(f"topohub has no network {key!r}. {suggest(key, same_name or files)}")
    # topohub.get would decode the file in the locale's encoding.
    document = json.loads(files[key].read_bytes())
    # topohub measures some of SNDlib's drawings as though their pixels were degrees.
    in_pixels = key.startswith("sndlib/") and any(
        abs(node["pos"][0]) > 180 or abs(node["pos"][1]) > 90 for node in document["nodes"]
    )
    for link in document["edges"]:
        link["length_km"] = None if in_pixels else link["dist"]
        del link["dist"]
    outline = read_node_link(document, name, AttributeReader(Hints(), Doubts()))
    outline.format = "topohub"
    return outline
