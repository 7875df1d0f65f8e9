"""The real HTTP server, in front of a fake network."""

import threading
import time
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace

from rllib_m4mr.controller.web.api import RestApi
from rllib_m4mr.controller.web.server import WebServer, listen
from support.web import request


@contextmanager
def serving(network, token=None):
    """Start a network, and serve its controller's API on a free port of loopback."""
    network.now = time.monotonic()
    runtime = SimpleNamespace(
        core=network.start().core,
        election=SimpleNamespace(standing_by=False),
        lock=threading.RLock(),
        dispatch=network.tell,
        make_change=network.tell,
        save_changes=lambda: None,
    )
    with listen("127.0.0.1", 0, "http") as listener:
        WebServer(listener, RestApi(runtime), token).start()
        port = listener.getsockname()[1]
        yield SimpleNamespace(
            network=network,
            election=runtime.election,
            lock=runtime.lock,
            port=port,
            ask=partial(request, port),
        )
