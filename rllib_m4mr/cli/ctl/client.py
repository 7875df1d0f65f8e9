"""HTTP requests to the controller. They use no proxy and follow no redirect."""

import json
import re
import ssl
from contextlib import closing
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import Any
from urllib.parse import urlsplit

from rllib_m4mr.cli.ctl.locating import ConnectionOptions, locate_api
from rllib_m4mr.envs import InputError

CONNECT_TIMEOUT_S = 5.0
ANSWER_TIMEOUT_S = 30.0
# The controller tries a new policy before it answers, which may need compiling.
UPLOAD_TIMEOUT_S = 660.0
MAX_ANSWER_BYTES = 2**28
PAGE_TITLE = b"<title>M4MR controller</title>"
HOW_TO_NAME_IT = "Start it, or say where it is with --url or --config."


class ApiClient:
    """A client for one controller.

    Args:
        options: How to reach it.

    Attributes:
        url: Its address.

    Raises:
        InputError: If an option is wrong, or no controller is found.
    """

    def __init__(self, options: ConnectionOptions) -> None:
        urls, self._token = locate_api(options)
        if self._token and not re.fullmatch(r"[!-~]+", self._token):
            raise InputError("M4MR_TOKEN must be one word of ASCII characters.")
        self._options = options
        self.url = urls[0] if len(urls) == 1 else self._first_controller_among(urls)

    def request(self, method: str, path: str, body: object = None) -> tuple[int, Any]:
        """Send one request.

        Args:
            method: The HTTP method.
            path: What follows `/api/`, percent-encoded.
            body: Bytes to send as they are, data to send as JSON, or None.

        Returns:
            The status and the answer's JSON.

        Raises:
            InputError: If no controller answers.
        """
        headers = {"Authorization": f"Bearer {self._token}"} if self._token else {}
        timeout_s = ANSWER_TIMEOUT_S
        content = None
        if isinstance(body, bytes):
            headers["Content-Type"] = "application/octet-stream"
            content = body
            timeout_s = UPLOAD_TIMEOUT_S
        elif body is not None:
            headers["Content-Type"] = "application/json"
            content = json.dumps(body).encode()
        try:
            status, text = self._send(self.url, method, f"/api/{path}", content, headers, timeout_s)
        except ssl.SSLError as error:
            raise InputError(
                f"TLS with {self.url} failed: {error}. Check --ca-file and --cert-file."
            ) from error
        except (OSError, HTTPException) as error:
            raise _no_answer(self.url, error) from error
        try:
            answer = json.loads(text)
        except ValueError:
            answer = None
        is_refusal = isinstance(answer, dict) and "error" in answer
        if not (is_refusal or (status == HTTPStatus.OK and isinstance(answer, dict | list))):
            raise InputError(
                f"What answers at {self.url}, with status {status}, is no controller. "
                + HOW_TO_NAME_IT
            )
        return status, answer

    def _first_controller_among(self, urls: list[str]) -> str:
        """The controller takes the first free port, so only other programs' are passed over.

        It is known by its page, which needs no token. So no other program is sent that.
        """
        for url in urls:
            try:
                _, page = self._send(url, "GET", "/", None, {}, CONNECT_TIMEOUT_S)
            except (HTTPException, ConnectionResetError, TimeoutError):
                continue
            except OSError as error:
                raise _no_answer(url, error) from error
            if PAGE_TITLE in page:
                return url
        raise InputError(f"No controller answers from {urls[0]} up. {HOW_TO_NAME_IT}")

    def _send(
        self,
        url: str,
        method: str,
        path: str,
        content: bytes | None,
        headers: dict[str, str],
        timeout_s: float,
    ) -> tuple[int, bytes]:
        with closing(self._connection_to(url)) as connection:
            connection.connect()
            connection.sock.settimeout(timeout_s)
            connection.request(method, urlsplit(url).path.rstrip("/") + path, content, headers)
            response = connection.getresponse()
            return response.status, response.read(MAX_ANSWER_BYTES)

    def _connection_to(self, url: str) -> HTTPConnection:
        advice = f"{url!r} is no address. Give one such as http://127.0.0.1:8080."
        try:
            parts = urlsplit(url)
            port = parts.port
            (parts.hostname or "").encode("idna")
        except ValueError:
            raise InputError(advice) from None
        if parts.scheme not in ("http", "https") or not (parts.hostname and parts.path.isascii()):
            raise InputError(advice)
        if parts.scheme == "https":
            context = _tls_context(self._options)
            return HTTPSConnection(
                parts.hostname, port or 443, timeout=CONNECT_TIMEOUT_S, context=context
            )
        if self._options.ca_file or self._options.cert_file or self._options.key_file:
            raise InputError(f"Certificates are for an https address, and {url} is none.")
        return HTTPConnection(parts.hostname, port or 80, timeout=CONNECT_TIMEOUT_S)


def _no_answer(url: str, error: Exception) -> InputError:
    cause = getattr(error, "strerror", None) or repr(error)
    return InputError(f"No controller answers at {url}: {cause}. {HOW_TO_NAME_IT}")


def _tls_context(options: ConnectionOptions) -> ssl.SSLContext:
    if options.key_file and not options.cert_file:
        raise InputError("--key-file needs --cert-file.")
    file = options.ca_file
    try:
        context = ssl.create_default_context(cafile=options.ca_file)
        if options.cert_file:
            file = options.cert_file
            context.load_cert_chain(options.cert_file, options.key_file)
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"Can't use {file} for TLS: {cause}. Give PEM files.") from error
    return context
