"""The Ryu app. It only passes messages on: `rllib_m4mr.controller.core` decides.

M4MR_CONFIG=controller.yaml ryu-manager rllib_m4mr.ryu_app

`m4mr controller` loads it into os-ken, Ryu's fork, which has the same modules under its own name.
"""

import os
import socket
import ssl
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from rllib_m4mr.controller.config import ControllerConfig, Http
from rllib_m4mr.controller.core.flows import is_for_us_alone
from rllib_m4mr.controller.openflow.listener import OPENFLOW_1_3, Listener, tls_context
from rllib_m4mr.controller.service.runtime import Runtime, call
from rllib_m4mr.controller.service.startup import Startup, load_startup
from rllib_m4mr.controller.web.api import Api
from rllib_m4mr.controller.web.server import Server, listen
from rllib_m4mr.envs import InputError

ON_OS_KEN = "os_ken.base.app_manager" in sys.modules
cfg, app_manager, controller, handler, ofp_event = (
    import_module(f"{'os_ken' if ON_OS_KEN else 'ryu'}.{name}")
    for name in (
        "cfg",
        "base.app_manager",
        "controller.controller",
        "controller.handler",
        "controller.ofp_event",
    )
)
App: Any = app_manager.OSKenApp if ON_OS_KEN else app_manager.RyuApp
SPARE_HTTP_PORTS = 20
MESSAGES = [
    ofp_event.EventOFPAggregateStatsReply,
    ofp_event.EventOFPBarrierReply,
    ofp_event.EventOFPEchoReply,
    ofp_event.EventOFPErrorMsg,
    ofp_event.EventOFPFlowStatsReply,
    ofp_event.EventOFPGroupDescStatsReply,
    ofp_event.EventOFPMeterConfigStatsReply,
    ofp_event.EventOFPMeterFeaturesStatsReply,
    ofp_event.EventOFPPacketIn,
    ofp_event.EventOFPPortStatsReply,
    ofp_event.EventOFPPortStatus,
    ofp_event.EventOFPRoleReply,
]


class MulticastApp(App):
    OFP_VERSIONS = (OPENFLOW_1_3,)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        try:
            startup = load_startup(os.environ)
            host, port, tls = _choose_address(startup)
            for_switches = listen(host, port, "openflow")
            for_http = _listen_for_http(startup.config.http)
            offload = call if ON_OS_KEN else import_module("eventlet.tpool").execute
            self.runtime = Runtime(startup, offload)
        except InputError as error:
            print(f"Error: {error}", file=sys.stderr)
            raise SystemExit(2) from None
        self._server = Server(for_http, Api(self.runtime), startup.token)
        switches = Listener(
            for_switches, tls, controller.datapath_connection_factory, self.runtime.warn
        )
        controller.OpenFlowController.server_loop = lambda *_: switches.serve_forever()
        web_host, web_port, *_ = for_http.getsockname()
        web_host = f"[{web_host}]" if ":" in web_host else web_host
        self.logger.info("Waiting for switches on %s port %d%s", host, port, ", by TLS" * bool(tls))
        self.logger.info("The live page is at http://%s:%d/", web_host, web_port)

    def start(self) -> None:
        super().start()
        _keep_our_packets_from_other_apps(self.name, self.runtime.startup.config)
        self.runtime.start()
        self._server.start()
        if not ON_OS_KEN:
            from rllib_m4mr.controller.frameworks.ryu_signals import (
                interrupt_main_thread_on_signals,
            )

            interrupt_main_thread_on_signals()

    def stop(self) -> None:
        self.runtime.stop()
        super().stop()

    @handler.set_ev_cls(
        ofp_event.EventOFPStateChange, [handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER]
    )
    def _on_state_change(self, event: Any) -> None:
        if event.state == handler.MAIN_DISPATCHER:
            self.runtime.connect(event.datapath)
        else:
            self.runtime.disconnect(event.datapath)

    @handler.set_ev_cls(MESSAGES, handler.MAIN_DISPATCHER)
    def _on_message(self, event: Any) -> None:
        self.runtime.hear(event.msg)


def _choose_address(startup: Startup) -> tuple[str, int, ssl.SSLContext | None]:
    """Replaces Ryu's default of every interface. Its own flags and config file still win."""
    settings, flags = startup.config.openflow, cfg.CONF
    flags.set_default("ofp_listen_host", settings.host)
    flags.set_default("ofp_tcp_listen_port", settings.port)
    flags.set_default("ofp_ssl_listen_port", settings.port)
    if flags.ctl_privkey and flags.ctl_cert:
        authority = Path(flags.ca_certs) if flags.ca_certs else None
        tls = tls_context(Path(flags.ctl_cert), Path(flags.ctl_privkey), authority)
    elif startup.tls_files:
        tls = tls_context(*startup.tls_files)
    else:
        return flags.ofp_listen_host, flags.ofp_tcp_listen_port, None
    return flags.ofp_listen_host, flags.ofp_ssl_listen_port, tls


def _listen_for_http(http: Http) -> socket.socket:
    """With no port named, the first that is free and that Ryu's web server is not about to take."""
    contexts = app_manager.AppManager.get_instance().contexts
    ryus = cfg.CONF.wsapi_port if "wsgi" in contexts else None
    if "port" in http.model_fields_set:
        if http.port == ryus:
            raise InputError(
                f"Ryu's web server wants port {ryus} too. Change `http.port`, or give --wsapi-port."
            )
        return listen(http.host, http.port, "http")
    *ports, last = (port for port in range(http.port, http.port + SPARE_HTTP_PORTS) if port != ryus)
    for port in ports:
        with suppress(InputError):
            return listen(http.host, port, "http")
    return listen(http.host, last, "http")


def _keep_our_packets_from_other_apps(name: str, config: ControllerConfig) -> None:
    """A learning switch floods whatever it is shown, which would be our probes and streams."""
    source = app_manager.lookup_service_brick("ofp_event")
    everyone = source.get_observers

    def observers(event: Any, state: Any) -> list[str]:
        names = everyone(event, state)
        shared = len(names) > 1 and isinstance(event, ofp_event.EventOFPPacketIn)
        ours = shared and is_for_us_alone(bytes(event.msg.data), config.unicast, config.ipv6)
        return [name] if ours else names

    source.get_observers = observers
