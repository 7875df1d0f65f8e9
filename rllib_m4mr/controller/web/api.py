"""The routes of the REST API, the metrics and the live page."""

import json
import time
from collections.abc import Callable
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
from rllib_m4mr.controller.service.runtime import Runtime
from rllib_m4mr.controller.web import views
from rllib_m4mr.controller.web.description import description
from rllib_m4mr.controller.web.metrics import render_metrics
from rllib_m4mr.envs import InputError
from rllib_m4mr.settings import Settings, validate

JSON, BYTES = "application/json", "application/octet-stream"
PROMETHEUS = "text/plain; version=0.0.4; charset=utf-8"
MAX_JSON_BYTES = 2**18
# How long a request waits for an admission or a drain, before it answers with how things stand.
PATIENCE_S, LOOK_EVERY_S = 10.0, 0.05
ASSETS = {
    "/": ("live.html", "text/html; charset=utf-8"),
    "/live.css": ("live.css", "text/css; charset=utf-8"),
    "/live.js": ("live.js", "text/javascript; charset=utf-8"),
}

# Reads the request's body, given the type that it must have and the most bytes that it may.
BodyReader = Callable[[str, int], bytes]


class Response(NamedTuple):
    body: bytes
    content_type: str = JSON
    status: int = HTTPStatus.OK


class Refusal(Exception):
    def __init__(
        self, status: int, cause: str, headers: dict[str, str] | None = None, **details: object
    ) -> None:
        super().__init__(cause)
        self.status, self.headers, self.details = status, headers or {}, details


class _Pin(Settings):
    links: TreeLinks = Field(min_length=1)


def as_json(data: object, status: int = HTTPStatus.OK) -> Response:
    return Response(json.dumps(data).encode() + b"\n", JSON, status)


class Api:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime

    @property
    def _core(self) -> Controller:
        return self._runtime.core

    @property
    def _standing_by(self) -> bool:
        return self._runtime.election.standing_by

    def respond(self, method: str, path: str, read: BodyReader) -> Response:
        """Raises `Refusal`, or `InputError` for a request whose content is wrong."""
        routes = self._routes(path, read)
        if not routes:
            raise Refusal(HTTPStatus.NOT_FOUND, f"There is nothing at {path!r:.80}.")
        if method not in routes:
            allowed = ", ".join(routes)
            raise Refusal(HTTPStatus.METHOD_NOT_ALLOWED, f"Use {allowed}.", {"Allow": allowed})
        if method != "GET" and self._standing_by and path != "/api/policy":
            raise Refusal(HTTPStatus.CONFLICT, "This controller stands by. Ask the leader.")
        return routes[method]()

    def _routes(self, path: str, read: BodyReader) -> dict[str, Callable[[], Response]]:
        lists = {"switches": views.switches, "links": views.links}
        lists |= {"groups": views.groups, "trees": views.trees, "drains": views.drains}
        match [unquote(part) for part in path.split("/")[1:]]:
            case _ if path in ASSETS:
                name, content_type = ASSETS[path]
                asset = resources.files(__package__).joinpath(name)
                return {"GET": lambda: Response(asset.read_bytes(), content_type)}
            case ["metrics"]:
                return {"GET": self._metrics}
            case ["api", "status"]:
                return {"GET": self._status}
            case ["api", "openapi.json"]:
                return {"GET": lambda: as_json(description())}
            case ["api", "reroutes"]:
                return {"GET": lambda: self._view(views.reroutes, time.monotonic(), time.time())}
            case ["api", "policy"]:
                return {"PUT": lambda: self._put_policy(read)}
            case ["api", name] if name in lists:
                return {"GET": lambda: self._view(lists[name])}
            case ["api", "groups", address]:
                return {
                    "PUT": lambda: self._put_group(_address(address), _json_object(read)),
                    "DELETE": lambda: self._delete_group(_address(address)),
                }
            case ["api", "trees", address]:
                return {
                    "PUT": lambda: self._put_pin(_address(address), _json_object(read)),
                    "DELETE": lambda: self._set_pin(_address(address), None),
                }
            case ["api", "drains", *nodes] if len(nodes) in (1, 2):
                return {
                    "PUT": lambda: self._put_drain(nodes),
                    "DELETE": lambda: self._delete_drain(nodes),
                }
        return {}

    def _status(self) -> Response:
        return self._view(views.status, time.monotonic(), self._standing_by)

    def _view(self, view: Callable[..., object], *arguments: object) -> Response:
        with self._runtime.lock:
            data = view(self._core, *arguments)
        return as_json(data)

    def _metrics(self) -> Response:
        with self._runtime.lock:
            return Response(
                render_metrics(self._core, time.monotonic(), self._standing_by), PROMETHEUS
            )

    def _put_group(self, address: str, body: dict[str, Any]) -> Response:
        if _address(str(body.setdefault("address", address))) != address:
            raise InputError(f"The body's address is not {address}. Leave it out.")
        group = validate(StaticGroup, body, "The group")
        self._change(messages.SetGroup(address, group))
        if group.reserved or group.max_delay_ms is not None:
            self._wait(
                lambda core: all(
                    s.installed and not core.awaits_router(s) for s in core.groups.of(address)
                )
            )
            with self._runtime.lock:
                rows = views.groups(self._core, address)
            if refused := next((row for row in rows if row["refusal"]), None):
                cause = f"{refused['refusal']} The group is kept, and is served once it can be."
                raise Refusal(HTTPStatus.CONFLICT, cause, in_the_way=refused["in_the_way"])
        return self._view(views.groups, address)

    def _delete_group(self, address: str) -> Response:
        if address not in self._core.groups.static:
            raise Refusal(HTTPStatus.NOT_FOUND, f"There is no static group {address}.")
        self._change(messages.SetGroup(address, None))
        return self._view(views.groups, address)

    def _put_pin(self, address: str, body: dict[str, Any]) -> Response:
        return self._set_pin(address, validate(_Pin, body, "The tree").links)

    def _set_pin(self, address: str, links: TreeLinks | None) -> Response:
        with self._runtime.lock:
            if address not in {*self._core.groups.addresses(), *self._core.planner.pins}:
                raise Refusal(HTTPStatus.NOT_FOUND, f"There is no group {address}.")
        self._change(messages.SetPin(address, links))
        return self._view(views.trees, address)

    def _put_policy(self, read: BodyReader) -> Response:
        content = read(BYTES, self._core.config.limits.policy_bytes)
        if not self._runtime.routers.uses_policy:
            method = self._core.config.method
            cause = f"Method {method} uses no policy. Leave `routing.method` out."
            raise Refusal(HTTPStatus.CONFLICT, cause)
        self._runtime.swap_policy(content)
        return self._status()

    def _put_drain(self, nodes: list[str]) -> Response:
        drain = self._drain(nodes)
        self._change(messages.SetDrain(drain, True))
        self._wait(lambda core: not any(row["moving"] for row in views.drains(core, drain)))
        return self._view(views.drains, drain)

    def _delete_drain(self, nodes: list[str]) -> Response:
        if (drain := self._drain(nodes)) not in self._core.links.drains:
            raise Refusal(HTTPStatus.NOT_FOUND, f"{'-'.join(nodes)!r:.80} is not drained.")
        self._change(messages.SetDrain(drain, False))
        return self._view(views.drains, drain)

    def _drain(self, nodes: list[str]) -> tuple[str, ...]:
        with self._runtime.lock:
            return tuple(sorted(map(self._core.node_named, nodes)))

    def _wait(self, done: Callable[[Controller], bool]) -> None:
        deadline = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline:
            with self._runtime.lock:
                if done(self._core):
                    return
            time.sleep(LOOK_EVERY_S)

    def _change(self, event: messages.SetGroup | messages.SetPin | messages.SetDrain) -> None:
        self._runtime.tell(event)
        try:
            self._runtime.save()
        except InputError as error:
            cause = f"The change is made, but would not survive a restart. {error}"
            raise Refusal(HTTPStatus.INSUFFICIENT_STORAGE, cause) from error


def _address(text: str) -> str:
    try:
        return str(ip_address(text))
    except ValueError:
        raise InputError(f"{text!r:.80} is no IP address. Give one such as 239.1.1.1.") from None


def _json_object(read: BodyReader) -> dict[str, Any]:
    content = read(JSON, MAX_JSON_BYTES)
    try:
        body = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"The body is not JSON: {error}.") from None
    if not isinstance(body, dict):
        raise InputError("The body must be a JSON object.")
    return body
