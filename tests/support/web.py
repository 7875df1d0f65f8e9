"""HTTP to a controller on loopback."""

import json
from contextlib import closing
from http.client import HTTPConnection


def request(port, method, path, body=None, **headers):
    """Send one request, and return the status and the body, parsed if it is JSON.

    Bytes are sent as they are, like a policy, and any other body as JSON. In a header's name, write
    `_` for `-`.
    """
    if isinstance(body, bytes):
        headers.setdefault("Content_Type", "application/octet-stream")
    elif body is not None:
        headers.setdefault("Content_Type", "application/json")
        body = json.dumps(body)
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    with closing(HTTPConnection("127.0.0.1", port, timeout=200)) as connection:
        connection.request(method, path, body, headers)
        response = connection.getresponse()
        content = response.read().decode()
    is_json = response.headers.get_content_type() == "application/json"
    return response.status, json.loads(content) if is_json else content
