"""A small HTTP server that runs on eventlet's threads or real ones, and decides who may ask.

os-ken has no web server, and Ryu's listens on every interface.
"""

import hmac
import logging
import re
import socket
import threading
import time
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from ipaddress import ip_address
from typing import Any

from rllib_m4mr.controller.web.api import ASSETS, Api, Refusal, Response, as_json
from rllib_m4mr.envs import InputError

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 32
SILENCE_S = 10.0
LINGER_S = 1.0
HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def listen(host: str, port: int, key: str) -> socket.socket:
    """`key` is the part of the config file that chose the address."""
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((host, port))
        listener.listen(socket.SOMAXCONN)
    except OSError as error:
        listener.close()
        raise InputError(
            f"Can't listen on {host} port {port}: {error.strerror}. "
            f"Stop what uses it, or change `{key}` in the config file."
        ) from error
    return listener


class Server:
    def __init__(self, listener: socket.socket, api: Api, token: str | None) -> None:
        self.api, self.token, self._listener = api, token, listener
        self._places = threading.Semaphore(MAX_CONNECTIONS)

    def start(self) -> None:
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self) -> None:
        while self._listener.fileno() >= 0:
            self._places.acquire()
            try:
                client, address = self._listener.accept()
            except (OSError, EOFError):
                self._places.release()
                time.sleep(0.1)
            else:
                threading.Thread(target=self._serve, args=[client, address], daemon=True).start()

    def _serve(self, client: socket.socket, address: Any) -> None:
        try:
            with client, suppress(OSError):
                _Handler(client, address, self)  # type: ignore[arg-type]
                # Closing on a body that was refused unread would take our answer with it.
                client.shutdown(socket.SHUT_WR)
                client.settimeout(LINGER_S)
                deadline = time.monotonic() + LINGER_S
                while client.recv(2**16) and time.monotonic() < deadline:
                    pass
        finally:
            self._places.release()


class _Handler(BaseHTTPRequestHandler):
    server: Any
    timeout = SILENCE_S
    protocol_version = "HTTP/1.1"
    default_request_version = "HTTP/1.0"

    def do_GET(self) -> None:
        path, headers = self.path.partition("?")[0], {}
        try:
            self._check_caller(public=path in ASSETS)
            response = self.server.api.respond(self.command, path, self._read_body)
        except Refusal as refusal:
            response, headers = (
                as_json({"error": str(refusal), **refusal.details}, refusal.status),
                refusal.headers,
            )
        except InputError as error:
            response = as_json({"error": str(error)}, HTTPStatus.BAD_REQUEST)
        except (TimeoutError, ConnectionError):
            raise
        except Exception:
            log.exception("A request met a fault in the controller, which carries on.")
            fault = {"error": "A fault in the controller. Its log has more."}
            response = as_json(fault, HTTPStatus.INTERNAL_SERVER_ERROR)
        self._send(response, headers)

    do_PUT = do_DELETE = do_POST = do_PATCH = do_OPTIONS = do_GET

    def send_error(self, code: int, message: str | None = None, explain: str | None = None) -> None:
        self._send(as_json({"error": HTTPStatus(code).phrase}, code), {})

    def log_message(self, format: str, *args: Any) -> None:
        """The page asks every second, which would bury the log."""

    def _check_caller(self, *, public: bool) -> None:
        host, token = self.headers.get("Host", ""), self.server.token
        # A page elsewhere can point its own name at 127.0.0.1, but can't make it say so.
        if token is None and not _is_loopback(host):
            raise Refusal(HTTPStatus.FORBIDDEN, "Without a token, ask for 127.0.0.1 or localhost.")
        if public:
            return
        own = (None, f"http://{host}", f"https://{host}")
        site = self.headers.get("Sec-Fetch-Site", "none")
        if self.headers.get("Origin") not in own or site not in ("none", "same-origin"):
            raise Refusal(HTTPStatus.FORBIDDEN, "Other web pages may not use this API.")
        given = self.headers.get("Authorization", "").encode(errors="replace")
        if token and not hmac.compare_digest(given, f"Bearer {token}".encode()):
            cause = "Send the token, as `Authorization: Bearer TOKEN`."
            raise Refusal(HTTPStatus.UNAUTHORIZED, cause, {"WWW-Authenticate": "Bearer"})

    def _read_body(self, content_type: str, most_bytes: int) -> bytes:
        length = self.headers.get("Content-Length", "")
        if self.headers.get_content_type() != content_type:
            raise Refusal(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, f"Send Content-Type: {content_type}.")
        if "Transfer-Encoding" in self.headers or not re.fullmatch(r"[0-9]{1,18}", length):
            raise Refusal(HTTPStatus.LENGTH_REQUIRED, "Send a Content-Length.")
        if int(length) > most_bytes:
            cause = f"The body is over the limit of {most_bytes:,} bytes."
            raise Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, cause)
        body = self.rfile.read(int(length))
        if len(body) < int(length):
            raise InputError("The body is shorter than its Content-Length. Send it again.")
        return body

    def _send(self, response: Response, headers: dict[str, str]) -> None:
        self.send_response_only(response.status)
        sizes = {"Content-Type": response.content_type, "Content-Length": str(len(response.body))}
        for name, value in (HEADERS | sizes | headers | {"Connection": "close"}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(response.body)


def _is_loopback(host: str) -> bool:
    name = re.sub(r":[0-9]*$", "", host).lower()
    try:
        return name == "localhost" or ip_address(name.strip("[]")).is_loopback
    except ValueError:
        return False
