"""HTTP to a controller on loopback."""

import json
from contextlib import closing
from http.client import HTTPConnection


def request(port, method, path, body=None, **headers):
    """The status and the answer. Bytes are sent as a policy, and other bodies as JSON."""
    if body is not None:
        raw = isinstance(body, bytes)
        headers.setdefault("Content_Type", f"application/{'octet-stream' if raw else 'json'}")
        body = body if raw else json.dumps(body)
    with closing(HTTPConnection("127.0.0.1", port, timeout=200)) as connection:
        connection.request(method, path, body, {k.replace("_", "-"): v for k, v in headers.items()})
        response = connection.getresponse()
        content = response.read().decode()
    is_json = response.headers.get_content_type() == "application/json"
    return response.status, json.loads(content) if is_json else content
