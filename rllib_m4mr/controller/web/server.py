"""A small HTTP server that checks who is asking. It runs on eventlet's threads or on real ones.

We need our own because os-ken has no web server, and Ryu's listens on every interface.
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

from rllib_m4mr.controller.web.api import (
    STATIC_FILES,
    HttpError,
    HttpResponse,
    RestApi,
    json_response,
)
from rllib_m4mr.envs import InputError

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 32
# A client that sends nothing for this long is dropped.
IDLE_TIMEOUT_S = 10.0
# After the response, what the client still sends is discarded for about this long.
LINGER_S = 1.0
ACCEPT_RETRY_S = 0.1
READ_BYTES = 2**16
SECURITY_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def listen(host: str, port: int, config_key: str) -> socket.socket:
    """Open a listening TCP socket.

    Args:
        host: An IPv4 or IPv6 address of this machine.
        port: The port, or 0 for any free one.
        config_key: The section of the config that chose the address, for the error to name.

    Returns:
        The socket.

    Raises:
        InputError: If the address is busy or can't be used.
    """
    server_socket = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    try:
        server_socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        server_socket.bind((host, port))
        server_socket.listen(socket.SOMAXCONN)
    except OSError as error:
        server_socket.close()
        raise InputError(
            f"Can't listen on {host} port {port}: {error.strerror}. "
            f"Stop what uses it, or change `{config_key}` in the config file."
        ) from error
    return server_socket


class WebServer:
    """Serves the API, with one thread and one request for each connection.

    Args:
        server_socket: A socket that is already listening. Closing it stops the server.
        api: What answers the requests.
        token: The bearer token that requests must carry. With None, they must name loopback as
            their host.
    """

    def __init__(self, server_socket: socket.socket, api: RestApi, token: str | None) -> None:
        self.api = api
        self.token = token
        self._server_socket = server_socket
        self._connection_slots = threading.Semaphore(MAX_CONNECTIONS)

    def start(self) -> None:
        """Begin to accept connections, in a thread of the server's own."""
        threading.Thread(target=self._accept_until_closed, daemon=True).start()

    def _accept_until_closed(self) -> None:
        while self._server_socket.fileno() >= 0:
            self._connection_slots.acquire()
            try:
                client, address = self._server_socket.accept()
            except (OSError, EOFError):
                self._connection_slots.release()
                time.sleep(ACCEPT_RETRY_S)
            else:
                threading.Thread(target=self._serve, args=[client, address], daemon=True).start()

    def _serve(self, client: socket.socket, address: Any) -> None:
        try:
            with client, suppress(OSError):
                # Creating the handler reads the request and answers it.
                _ApiRequestHandler(client, address, self)  # type: ignore[arg-type]
                _discard_unread_input(client)
        finally:
            self._connection_slots.release()


class _ApiRequestHandler(BaseHTTPRequestHandler):
    """Authorises one request, passes it to the API, and sends the result or the error as JSON."""

    server: Any
    timeout = IDLE_TIMEOUT_S
    protocol_version = "HTTP/1.1"
    default_request_version = "HTTP/1.0"

    def _respond(self) -> None:
        path, _, _ = self.path.partition("?")
        extra_headers: dict[str, str] = {}
        try:
            self._check_host()
            if path not in STATIC_FILES:
                self._check_origin()
                self._check_token()
            response = self.server.api.respond(self.command, path, self._read_body)
        except HttpError as error:
            response = json_response({"error": str(error), **error.details}, error.status)
            extra_headers = error.headers
        except InputError as error:
            response = json_response({"error": str(error)}, HTTPStatus.BAD_REQUEST)
        except (TimeoutError, ConnectionError):
            raise
        except Exception:
            log.exception("A request met a fault in the controller, which carries on.")
            fault = {"error": "A fault in the controller. Its log has more."}
            response = json_response(fault, HTTPStatus.INTERNAL_SERVER_ERROR)
        self._send(response, extra_headers)

    # The base class looks these up by name. The API decides which methods a path allows.
    do_GET = _respond
    do_PUT = _respond
    do_DELETE = _respond
    do_POST = _respond
    do_PATCH = _respond
    do_OPTIONS = _respond

    def send_error(self, code: int, message: str | None = None, explain: str | None = None) -> None:
        """Send the base class's own errors as JSON too."""
        self._send(json_response({"error": HTTPStatus(code).phrase}, code), {})

    def log_message(self, format: str, *args: Any) -> None:
        """Log nothing. The page asks every second, which would bury the log."""

    def _check_host(self) -> None:
        """Refuse DNS rebinding: another site can point its name at us, but `Host` then shows it."""
        if self.server.token is None and not _is_loopback(self.headers.get("Host", "")):
            message = "Without a token, ask for 127.0.0.1 or localhost."
            raise HttpError(HTTPStatus.FORBIDDEN, message)

    def _check_origin(self) -> None:
        """Refuse a request that a browser makes for another site's page."""
        host = self.headers.get("Host", "")
        is_own_origin = self.headers.get("Origin") in (None, f"http://{host}", f"https://{host}")
        is_own_site = self.headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin")
        if not (is_own_origin and is_own_site):
            raise HttpError(HTTPStatus.FORBIDDEN, "Other web pages may not use this API.")

    def _check_token(self) -> None:
        token = self.server.token
        authorization = self.headers.get("Authorization", "").encode(errors="replace")
        if token and not hmac.compare_digest(authorization, f"Bearer {token}".encode()):
            message = "Send the token, as `Authorization: Bearer TOKEN`."
            raise HttpError(HTTPStatus.UNAUTHORIZED, message, {"WWW-Authenticate": "Bearer"})

    def _read_body(self, content_type: str, max_bytes: int) -> bytes:
        if self.headers.get_content_type() != content_type:
            message = f"Send Content-Type: {content_type}."
            raise HttpError(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, message)
        length_header = self.headers.get("Content-Length", "")
        if "Transfer-Encoding" in self.headers or not re.fullmatch(r"[0-9]{1,18}", length_header):
            raise HttpError(HTTPStatus.LENGTH_REQUIRED, "Send a Content-Length.")
        length = int(length_header)
        if length > max_bytes:
            message = f"The body is over the limit of {max_bytes:,} bytes."
            raise HttpError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, message)
        body = self.rfile.read(length)
        if len(body) < length:
            raise InputError("The body is shorter than its Content-Length. Send it again.")
        return body

    def _send(self, response: HttpResponse, extra_headers: dict[str, str]) -> None:
        headers = {
            **SECURITY_HEADERS,
            "Content-Type": response.content_type,
            "Content-Length": str(len(response.body)),
            **extra_headers,
            "Connection": "close",
        }
        self.send_response_only(response.status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(response.body)


def _discard_unread_input(client: socket.socket) -> None:
    """Read off a refused body. Closing with it unread would take our response with it."""
    client.shutdown(socket.SHUT_WR)
    client.settimeout(LINGER_S)
    deadline = time.monotonic() + LINGER_S
    while client.recv(READ_BYTES) and time.monotonic() < deadline:
        pass


def _is_loopback(host_header: str) -> bool:
    name = re.sub(r":[0-9]*$", "", host_header).lower()
    try:
        return name == "localhost" or ip_address(name.strip("[]")).is_loopback
    except ValueError:
        return False
