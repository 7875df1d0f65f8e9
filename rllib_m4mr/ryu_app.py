"""The Ryu app. It only passes messages on: `rllib_m4mr.controller.core` makes the decisions.

    M4MR_CONFIG=controller.yaml ryu-manager rllib_m4mr.ryu_app

`m4mr controller` loads it into os-ken, Ryu's fork, which has the same modules under its own name.
"""

import os
import socket
import ssl
import sys
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from rllib_m4mr.controller.config import ControllerConfig, HttpConfig
from rllib_m4mr.controller.core.flows import should_hide_from_other_apps
from rllib_m4mr.controller.frameworks.hangups import HangupWatcher
from rllib_m4mr.controller.frameworks.serving import serve_switch
from rllib_m4mr.controller.openflow.listener import OPENFLOW_1_3, SwitchListener, load_tls_context
from rllib_m4mr.controller.service.reloading import ConfigReloader
from rllib_m4mr.controller.service.runtime import ControllerRuntime, call_directly
from rllib_m4mr.controller.service.startup import Startup, load_startup
from rllib_m4mr.controller.web.api import RestApi
from rllib_m4mr.controller.web.server import WebServer, listen
from rllib_m4mr.envs import InputError

ON_OS_KEN = "os_ken.base.app_manager" in sys.modules
FRAMEWORK = "os_ken" if ON_OS_KEN else "ryu"

cfg = import_module(f"{FRAMEWORK}.cfg")
app_manager = import_module(f"{FRAMEWORK}.base.app_manager")
controller = import_module(f"{FRAMEWORK}.controller.controller")
handler = import_module(f"{FRAMEWORK}.controller.handler")
ofp_event = import_module(f"{FRAMEWORK}.controller.ofp_event")
FrameworkApp: Any = app_manager.OSKenApp if ON_OS_KEN else app_manager.RyuApp

MESSAGE_EVENTS = [
    ofp_event.EventOFPAggregateStatsReply,
    ofp_event.EventOFPBarrierReply,
    ofp_event.EventOFPEchoReply,
    ofp_event.EventOFPErrorMsg,
    ofp_event.EventOFPFlowStatsReply,
    ofp_event.EventOFPGroupDescStatsReply,
    ofp_event.EventOFPMeterConfigStatsReply,
    ofp_event.EventOFPMeterFeaturesStatsReply,
    ofp_event.EventOFPMeterStatsReply,
    ofp_event.EventOFPPacketIn,
    ofp_event.EventOFPPortStatsReply,
    ofp_event.EventOFPPortStatus,
    ofp_event.EventOFPRoleReply,
]


class MulticastApp(FrameworkApp):
    """The multicast controller, as an app for Ryu or os-ken.

    Creating it reads the config and opens the OpenFlow and HTTP ports. A bad config or a busy port
    prints its cause and exits with status 2.

    Attributes:
        runtime: What runs the core. The switches' messages are handed to it.
        reloader: Reads the config again. SIGHUP calls it.
    """

    OFP_VERSIONS = (OPENFLOW_1_3,)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        # On os-ken this is not the main thread, so its launcher catches the signal.
        self._hangups = None if ON_OS_KEN else HangupWatcher()
        try:
            startup = load_startup(os.environ)
            host, port, tls = _choose_openflow_address(startup)
            openflow_socket = listen(host, port, "openflow")
            http_socket = _listen_for_http(startup.config.http)
            run_blocking = call_directly if ON_OS_KEN else import_module("eventlet.tpool").execute
            self.runtime = ControllerRuntime(startup, run_blocking)
        except InputError as error:
            print(f"Error: {error}", file=sys.stderr)
            raise SystemExit(2) from None
        self.reloader = ConfigReloader(self.runtime, partial(load_startup, os.environ))
        self._web_server = WebServer(http_socket, RestApi(self.runtime), startup.token)

        # Our listener takes the place of the framework's. `openflow/channel.py` says why.
        serve = partial(serve_switch, controller.Datapath)
        listener = SwitchListener(openflow_socket, tls, serve, self.runtime.warn)
        controller.OpenFlowController.server_loop = lambda *_: listener.serve_forever()

        transport = ", by TLS" if tls else ""
        self.logger.info("Waiting for switches on %s port %d%s", host, port, transport)
        self.logger.info("The live page is at %s", _page_url(http_socket))

    def start(self) -> None:
        """Start the controller's threads and its web server."""
        super().start()
        _hide_our_packets_from_other_apps(self.name, self.runtime.startup.config)
        self.runtime.start()
        self._web_server.start()
        if self._hangups:
            self._hangups.start(self.reloader.reload)
        if not ON_OS_KEN:
            # This imports eventlet, which is installed only with Ryu.
            from rllib_m4mr.controller.frameworks import ryu_signals

            ryu_signals.interrupt_main_thread_on_signals()

    def stop(self) -> None:
        """Stop the controller. Its flows stay in the switches."""
        self.runtime.stop()
        super().stop()

    @handler.set_ev_cls(
        ofp_event.EventOFPStateChange, [handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER]
    )
    def _on_state_change(self, event: Any) -> None:
        if event.state == handler.MAIN_DISPATCHER:
            self.runtime.on_connect(event.datapath)
        else:
            self.runtime.on_disconnect(event.datapath)

    @handler.set_ev_cls(MESSAGE_EVENTS, handler.MAIN_DISPATCHER)
    def _on_message(self, event: Any) -> None:
        self.runtime.on_message(event.msg)


def _choose_openflow_address(startup: Startup) -> tuple[str, int, ssl.SSLContext | None]:
    """The host and port that switches connect to, and the TLS context if there is one.

    Our config replaces Ryu's default of every interface. Ryu's own flags and config file still win.
    """
    config = startup.config.openflow
    flags = cfg.CONF
    flags.set_default("ofp_listen_host", config.host)
    flags.set_default("ofp_tcp_listen_port", config.port)
    flags.set_default("ofp_ssl_listen_port", config.port)
    if flags.ctl_privkey and flags.ctl_cert:
        ca_file = Path(flags.ca_certs) if flags.ca_certs else None
        tls = load_tls_context(Path(flags.ctl_cert), Path(flags.ctl_privkey), ca_file)
    elif startup.tls_files:
        tls = load_tls_context(*startup.tls_files)
    else:
        return flags.ofp_listen_host, flags.ofp_tcp_listen_port, None
    return flags.ofp_listen_host, flags.ofp_ssl_listen_port, tls


def _listen_for_http(config: HttpConfig) -> socket.socket:
    """Listen on the configured port, or else on the first free one that Ryu won't want."""
    ryu_serves_http = "wsgi" in app_manager.AppManager.get_instance().contexts
    ryu_port = cfg.CONF.wsapi_port if ryu_serves_http else None
    if "port" in config.model_fields_set:
        if config.port == ryu_port:
            raise InputError(
                f"Ryu's web server wants port {ryu_port} too. "
                "Change `http.port`, or give --wsapi-port."
            )
        return listen(config.host, config.port, "http")

    *ports, last_port = (port for port in config.candidate_ports if port != ryu_port)
    for port in ports:
        with suppress(InputError):
            return listen(config.host, port, "http")
    return listen(config.host, last_port, "http")


def _page_url(http_socket: socket.socket) -> str:
    host, port, *_ = http_socket.getsockname()
    if ":" in host:  # A URL puts an IPv6 address in brackets.
        host = f"[{host}]"
    return f"http://{host}:{port}/"


def _hide_our_packets_from_other_apps(app_name: str, config: ControllerConfig) -> None:
    """Stop a learning switch from flooding our probes and streams, as it would if it saw them."""
    event_source = app_manager.lookup_service_brick("ofp_event")
    get_all_observers = event_source.get_observers

    def get_observers(event: Any, state: Any) -> list[str]:
        observers = get_all_observers(event, state)
        if len(observers) > 1 and isinstance(event, ofp_event.EventOFPPacketIn):
            frame = bytes(event.msg.data)
            if should_hide_from_other_apps(frame, config.unicast, config.ipv6):
                return [app_name]
        return observers

    event_source.get_observers = get_observers
