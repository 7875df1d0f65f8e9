"""The routes of the REST API, the metrics and the live page. docs/controller-api.md lists them."""

import json
import math
import time
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from importlib import resources
from ipaddress import ip_address
from typing import Any, NamedTuple
from urllib.parse import unquote

from pydantic import Field

from rllib_m4mr.controller.config import StaticGroup
from rllib_m4mr.controller.core import messages
from rllib_m4mr.controller.core.controller import Controller
from rllib_m4mr.controller.core.trees.grafting import TreeLinks
from rllib_m4mr.controller.diagnosis.findings import Cause
from rllib_m4mr.controller.diagnosis.why import diagnose, hosts_to_locate
from rllib_m4mr.controller.service.runtime import (
    ControllerRuntime,
    NotSavedError,
    StandingByError,
)
from rllib_m4mr.controller.web import views
from rllib_m4mr.controller.web.metrics import render_metrics
from rllib_m4mr.controller.web.openapi import openapi_document
from rllib_m4mr.envs import InputError
from rllib_m4mr.settings import Settings, validate

JSON_TYPE = "application/json"
BINARY_TYPE = "application/octet-stream"
PROMETHEUS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
MAX_JSON_BYTES = 2**18
# How long a request waits for an admission or a drain, before it answers with how things stand.
MAX_WAIT_S = 10.0
POLL_INTERVAL_S = 0.01
# How long hosts have to answer when they are asked where they are.
HOST_ANSWER_S = 0.3
# These may be over by the next reading of the counters, so a diagnosis waits for that.
PASSING_CAUSES = (Cause.INSTALLING, Cause.SOURCE_SILENT, Cause.WRONG_SOURCE)
STANDBY_REFUSAL = "This controller stands by. Ask the leader."
SCRIPTS = ("live.js", "dom.js", "labels.js", "layout.js", "map.js", "tables.js", "zoom.js")
# The live page: each path's file and content type.
STATIC_FILES = {
    "/": ("live.html", "text/html; charset=utf-8"),
    "/live.css": ("live.css", "text/css; charset=utf-8"),
    **{f"/{name}": (name, "text/javascript; charset=utf-8") for name in SCRIPTS},
}
# The views at /api/NAME that need nothing but the core.
LIST_VIEWS: dict[str, Callable[[Controller], object]] = {
    "switches": views.switches,
    "links": views.links,
    "groups": views.groups,
    "receivers": views.receivers,
    "static-groups": views.static_groups,
    "trees": views.trees,
    "drains": views.drains,
}

# Reads the request's body, given the content type that it must have and its greatest size in bytes.
BodyReader = Callable[[str, int], bytes]


class HttpResponse(NamedTuple):
    """What to send back for a request."""

    body: bytes
    content_type: str = JSON_TYPE
    status: int = HTTPStatus.OK


class HttpError(Exception):
    """A refusal of a request, which the server sends as `{"error": message}`.

    Args:
        status: The HTTP status code.
        message: The cause and the fix.
        headers: Further headers for the response.
        **details: Further keys for the response's JSON.
    """

    def __init__(
        self, status: int, message: str, headers: dict[str, str] | None = None, **details: object
    ) -> None:
        super().__init__(message)
        self.status = status
        self.headers = headers or {}
        self.details = details


class _PinBody(Settings):
    """The body of a request to pin a tree."""

    links: TreeLinks = Field(min_length=1)


def json_response(data: object, status: int = HTTPStatus.OK) -> HttpResponse:
    """Build a response whose body is `data` as one line of JSON."""
    return HttpResponse(json.dumps(data).encode() + b"\n", JSON_TYPE, status)


class RestApi:
    """Answers requests by reading the core, or by sending it an operator's change.

    Args:
        runtime: The running controller.
    """

    def __init__(self, runtime: ControllerRuntime) -> None:
        self._runtime = runtime

    @property
    def _core(self) -> Controller:
        return self._runtime.core

    @property
    def _standing_by(self) -> bool:
        return self._runtime.election.standing_by

    def respond(self, method: str, path: str, read_body: BodyReader) -> HttpResponse:
        """Answer one request, whose caller the server has already authorised.

        Args:
            method: The HTTP method, in capitals.
            path: The URL's path, still percent-encoded, with no query.
            read_body: Reads the body. It is called only if the route takes one.

        Returns:
            The response to a request that succeeds.

        Raises:
            HttpError: If the request is refused, with the status to send.
            InputError: If its content is wrong, which is status 400.
        """
        handlers = self._handlers_for(path, read_body)
        if not handlers:
            raise HttpError(HTTPStatus.NOT_FOUND, f"There is nothing at {path!r:.80}.")
        if method not in handlers:
            allowed = ", ".join(handlers)
            raise HttpError(HTTPStatus.METHOD_NOT_ALLOWED, f"Use {allowed}.", {"Allow": allowed})
        if method != "GET" and self._standing_by and path != "/api/policy":
            raise HttpError(HTTPStatus.CONFLICT, STANDBY_REFUSAL)
        return handlers[method]()

    def _handlers_for(
        self, path: str, read_body: BodyReader
    ) -> dict[str, Callable[[], HttpResponse]]:
        """The handler for each HTTP method that a path allows. An unknown path has none."""
        if path in STATIC_FILES:
            return {"GET": lambda: _static_file(path)}
        segments = [unquote(segment) for segment in path.split("/")[1:]]
        match segments:
            case ["metrics"]:
                return {"GET": self._get_metrics}
            case ["api", "status"]:
                return {"GET": self._get_status}
            case ["api", "openapi.json"]:
                return {"GET": lambda: json_response(openapi_document())}
            case ["api", "reroutes"]:
                return {"GET": lambda: self._render(views.reroutes, time.monotonic(), time.time())}
            case ["api", "policy"]:
                return {"PUT": lambda: self._put_policy(read_body)}
            case ["api", name] if name in LIST_VIEWS:
                return {"GET": lambda: self._render(LIST_VIEWS[name])}
            case ["api", "groups", address]:
                return {
                    "PUT": lambda: self._put_group(_parse_address(address), _read_json(read_body)),
                    "DELETE": lambda: self._delete_group(_parse_address(address)),
                }
            case ["api", "trees", address]:
                return {
                    "PUT": lambda: self._put_pin(_parse_address(address), _read_json(read_body)),
                    "DELETE": lambda: self._set_pin(_parse_address(address), None),
                }
            case ["api", "why", address, host]:
                return {"GET": lambda: self._get_why(*map(_parse_without_zone, (address, host)))}
            case ["api", "drains", *nodes] if len(nodes) in (1, 2):
                return {
                    "PUT": lambda: self._put_drain(nodes),
                    "DELETE": lambda: self._delete_drain(nodes),
                }
        return {}

    def _get_status(self) -> HttpResponse:
        return self._render(views.status, time.monotonic(), self._standing_by)

    def _get_metrics(self) -> HttpResponse:
        with self._runtime.lock:
            text = render_metrics(self._core, time.monotonic(), self._standing_by)
        return HttpResponse(text, PROMETHEUS_TYPE)

    def _get_why(self, address: str, host: str) -> HttpResponse:
        if self._standing_by:
            raise HttpError(HTTPStatus.CONFLICT, STANDBY_REFUSAL)

        def cause_in(core: Controller) -> Cause | None:
            return diagnose(core, address, host, time.monotonic()).cause

        with self._runtime.lock:
            questions = hosts_to_locate(self._core, address, host) if cause_in(self._core) else []
            for question in questions:
                self._runtime.dispatch(question)
        self._wait_until(lambda core: cause_in(core) is None, HOST_ANSWER_S)
        round_s = self._core.links.interval_s
        self._wait_until(lambda core: cause_in(core) not in PASSING_CAUSES, round_s)
        with self._runtime.lock:
            finding = diagnose(self._core, address, host, time.monotonic())
        return json_response(
            {
                "address": address,
                "host": host,
                "served": finding.cause is None,
                "cause": finding.cause,
                "explanation": finding.explanation,
                "path": [hop._asdict() for hop in finding.path],
            }
        )

    def _put_group(self, address: str, body: dict[str, Any]) -> HttpResponse:
        body.setdefault("address", address)
        if _parse_address(str(body["address"])) != address:
            raise InputError(f"The body's address is not {address}. Leave it out.")
        group = validate(StaticGroup, body, "The group")
        self._set_group(address, group)
        if group.reserved or group.max_delay_ms is not None:
            self._await_admission(address)
        return self._render(views.groups, address)

    def _set_group(self, address: str, group: StaticGroup | None) -> None:
        """Change a static group, and wait until the state folder and the switches have it."""
        self._make_change(messages.SetGroup(address, group, time.time()))
        self._wait_until(lambda core: not core.groups.notes.is_pending(address))

    def _await_admission(self, address: str) -> None:
        """Wait for the router to decide on a group's terms, and raise if it refuses them."""

        def is_decided(core: Controller) -> bool:
            streams = core.groups.streams_of(address)
            return all(stream.installed and not core.awaits_router(stream) for stream in streams)

        self._wait_until(is_decided)
        with suppress(InputError):  # The group itself is saved, and the meter shows the grant.
            self._runtime.save_changes()
        with self._runtime.lock:
            rows = views.groups(self._core, address)
        for row in rows:
            if row["refusal"]:
                message = f"{row['refusal']} The group is kept, and is served once it can be."
                raise HttpError(HTTPStatus.CONFLICT, message, in_the_way=row["in_the_way"])

    def _delete_group(self, address: str) -> HttpResponse:
        if address not in self._core.groups.static_groups:
            raise HttpError(HTTPStatus.NOT_FOUND, f"There is no static group {address}.")
        self._set_group(address, None)
        return self._render(views.groups, address)

    def _put_pin(self, address: str, body: dict[str, Any]) -> HttpResponse:
        pin = validate(_PinBody, body, "The tree")
        return self._set_pin(address, pin.links)

    def _set_pin(self, address: str, links: TreeLinks | None) -> HttpResponse:
        """Pin a group's tree, or with None hand the group back to the router."""
        with self._runtime.lock:
            if address not in {*self._core.groups.addresses(), *self._core.planner.pins}:
                raise HttpError(HTTPStatus.NOT_FOUND, f"There is no group {address}.")
        self._make_change(messages.SetPin(address, links))
        return self._render(views.trees, address)

    def _put_policy(self, read_body: BodyReader) -> HttpResponse:
        content = read_body(BINARY_TYPE, self._core.config.limits.policy_bytes)
        if not self._runtime.router_client.uses_policy:
            method = self._core.config.method
            message = f"Method {method} uses no policy. Leave `routing.method` out."
            raise HttpError(HTTPStatus.CONFLICT, message)
        self._runtime.swap_policy(content)
        return self._get_status()

    def _put_drain(self, nodes: list[str]) -> HttpResponse:
        drain = self._drain_named(nodes)

        def streams_have_moved(core: Controller) -> bool:
            return not any(row["moving"] or row["unread"] for row in views.drains(core, drain))

        self._make_change(messages.SetDrain(drain, drained=True))
        self._wait_until(streams_have_moved)
        return self._render(views.drains, drain)

    def _delete_drain(self, nodes: list[str]) -> HttpResponse:
        drain = self._drain_named(nodes)
        if drain not in self._core.links.drains:
            raise HttpError(HTTPStatus.NOT_FOUND, f"{'-'.join(nodes)!r:.80} is not drained.")
        self._make_change(messages.SetDrain(drain, drained=False))
        return self._render(views.drains, drain)

    def _drain_named(self, nodes: list[str]) -> tuple[str, ...]:
        """The core's key for a switch or a link, given any of its nodes' names in any order."""
        with self._runtime.lock:
            return tuple(sorted(map(self._core.names.resolve, nodes)))

    def _render(self, view: Callable[..., object], *arguments: object) -> HttpResponse:
        """Call a function of `views` under the lock, and respond with its result."""
        with self._runtime.lock:
            data = view(self._core, *arguments)
        return json_response(data)

    def _wait_until(self, is_done: Callable[[Controller], bool], wait_s: float = math.inf) -> None:
        """Poll the core until a condition holds, or until `wait_s` or `MAX_WAIT_S` has passed."""
        deadline = time.monotonic() + min(wait_s, MAX_WAIT_S)
        while time.monotonic() < deadline:
            with self._runtime.lock:
                if is_done(self._core):
                    return
            time.sleep(POLL_INTERVAL_S)

    def _make_change(self, change: messages.OperatorChange) -> None:
        try:
            self._runtime.make_change(change)
        except StandingByError:
            raise HttpError(HTTPStatus.CONFLICT, STANDBY_REFUSAL) from None
        except NotSavedError as error:
            message = f"Nothing was changed, because the change could not be saved. {error}"
            raise HttpError(HTTPStatus.INSUFFICIENT_STORAGE, message) from error


def _static_file(path: str) -> HttpResponse:
    name, content_type = STATIC_FILES[path]
    content = resources.files(__package__).joinpath("page", name).read_bytes()
    return HttpResponse(content, content_type)


def _parse_address(text: str) -> str:
    """An IP address in its canonical spelling, which the core uses as a key."""
    try:
        return str(ip_address(text))
    except ValueError:
        raise InputError(f"{text!r:.80} is no IP address. Give one such as 239.1.1.1.") from None


def _parse_without_zone(text: str) -> str:
    """The zone of an address such as fe80::1%eth0 means something only on its own host."""
    address, _, _ = text.partition("%")
    return _parse_address(address)


def _read_json(read_body: BodyReader) -> dict[str, Any]:
    content = read_body(JSON_TYPE, MAX_JSON_BYTES)
    try:
        body = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"The body is not JSON: {error}.") from None
    if not isinstance(body, dict):
        raise InputError("The body must be a JSON object.")
    return body
