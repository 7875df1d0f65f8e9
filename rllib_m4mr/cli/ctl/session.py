"""What the commands of `m4mr ctl` share: the connection, and how answers are printed."""

import json
import sys
from collections.abc import Callable
from functools import cached_property
from http import HTTPStatus
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import typer

from rllib_m4mr.cli.ctl.locating import ConnectionOptions
from rllib_m4mr.cli.ctl.text import printable
from rllib_m4mr.cli.exit_codes import EXIT_BAD_INPUT, EXIT_FAILURE

if TYPE_CHECKING:
    from rllib_m4mr.cli.ctl.client import ApiClient

TOKEN_ADVICE = (
    "The controller needs its token, and was sent none or another. "
    "Give --token-file or --config, or set M4MR_TOKEN."
)


class CtlSession:
    """One run of `m4mr ctl`. It looks for the controller at the first request.

    Args:
        options: How to reach the controller.
        as_json: Whether to print the API's JSON in place of tables.
    """

    def __init__(self, options: ConnectionOptions, as_json: bool) -> None:
        self._options = options
        self._as_json = as_json

    @cached_property
    def client(self) -> "ApiClient":
        """The connection to the controller."""
        from rllib_m4mr.cli.ctl.client import ApiClient

        return ApiClient(self._options)

    def get(self, *segments: str) -> Any:
        """Return the JSON at a path below `/api/`."""
        return self.request("GET", *segments)

    def request(self, method: str, *segments: str, body: object = None) -> Any:
        """Send a request to a path below `/api/`, and return the answer's JSON.

        Raises:
            typer.Exit: After printing a refusal. Its status is 1 for a write that was understood.
        """
        path = "/".join(quote(segment, safe="", errors="replace") for segment in segments)
        status, answer = self.client.request(method, path, body)
        if status == HTTPStatus.OK:
            return answer
        if self._as_json:
            print(json.dumps(answer, indent=2))
        message = TOKEN_ADVICE if status == HTTPStatus.UNAUTHORIZED else str(answer["error"])
        print("Error:", "\n".join(map(printable, message.splitlines())), file=sys.stderr)
        is_understood = status in (HTTPStatus.CONFLICT, HTTPStatus.INSUFFICIENT_STORAGE)
        raise typer.Exit(EXIT_FAILURE if is_understood and method != "GET" else EXIT_BAD_INPUT)

    def show(self, data: Any, print_for_people: Callable[["CtlSession", Any], None]) -> None:
        """Print an answer as JSON, or else by a function that is given this session and it."""
        if self._as_json:
            print(json.dumps(data, indent=2))
        else:
            print_for_people(self, data)

    def label(self, node: str | None) -> str | None:
        """Return what people call a node's switch."""
        return self._labels.get(node, node) if node else None

    @cached_property
    def _labels(self) -> dict[str, str]:
        return {row["node"]: row.get("label", row["node"]) for row in self.get("switches")}
