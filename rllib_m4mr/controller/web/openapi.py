"""The API's OpenAPI document: `openapi.yaml`, with the config's own schema for a static group."""

from importlib import metadata, resources
from typing import Any

import yaml

from rllib_m4mr.controller.config import StaticGroup


def openapi_document() -> dict[str, Any]:
    """Build the document that `/api/openapi.json` serves."""
    document = yaml.safe_load(resources.files(__package__).joinpath("openapi.yaml").read_bytes())
    document["info"]["version"] = metadata.version("rllib-m4mr")

    group = StaticGroup.model_json_schema(ref_template="#/components/schemas/{model}")
    endpoint = group.pop("$defs")["Endpoint"]
    del group["required"]  # The path gives the address.
    # pydantic copies in whole docstrings, which are written for readers of the Python.
    group.pop("description", None)
    endpoint["description"] = endpoint.get("description", "").split("\n")[0]

    schemas = document["components"]["schemas"]
    schemas["StaticGroup"] = group
    schemas["Endpoint"] = {"anyOf": [{"type": ["string", "integer"]}, endpoint]}
    return document
