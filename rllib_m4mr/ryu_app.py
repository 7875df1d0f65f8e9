"""The Ryu app. It only passes messages on: `rllib_m4mr.controller.core` decides.

M4MR_CONFIG=controller.yaml ryu-manager rllib_m4mr.ryu_app

`m4mr controller` loads it into os-ken, Ryu's fork, which has the same modules under its own name.
"""

import os
import sys
from importlib import import_module
from typing import Any

from rllib_m4mr.controller.config import OpenFlow
from rllib_m4mr.controller.service.runtime import Runtime, call
from rllib_m4mr.controller.service.startup import load_startup
from rllib_m4mr.controller.web.api import Api
from rllib_m4mr.controller.web.server import Server, listen
from rllib_m4mr.envs import InputError

ON_OS_KEN = "os_ken.base.app_manager" in sys.modules
cfg, app_manager, handler, ofp_event = (
    import_module(f"{'os_ken' if ON_OS_KEN else 'ryu'}.{name}")
    for name in ("cfg", "base.app_manager", "controller.handler", "controller.ofp_event")
)
App: Any = app_manager.OSKenApp if ON_OS_KEN else app_manager.RyuApp
OPENFLOW_1_3 = 4
MESSAGES = [
    ofp_event.EventOFPBarrierReply,
    ofp_event.EventOFPEchoReply,
    ofp_event.EventOFPErrorMsg,
    ofp_event.EventOFPFlowStatsReply,
    ofp_event.EventOFPPacketIn,
    ofp_event.EventOFPPortStatsReply,
    ofp_event.EventOFPPortStatus,
]


class MulticastApp(App):
    OFP_VERSIONS = (OPENFLOW_1_3,)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        try:
            startup = load_startup(os.environ)
            http = startup.config.http
            host, port = _choose_address(startup.config.openflow)
            listener = listen(http.host, http.port, "http")
            offload = call if ON_OS_KEN else import_module("eventlet.tpool").execute
            self.runtime = Runtime(startup, offload)
        except InputError as error:
            print(f"Error: {error}", file=sys.stderr)
            raise SystemExit(2) from None
        self._server = Server(listener, Api(self.runtime), startup.token)
        web_host = f"[{http.host}]" if ":" in http.host else http.host
        self.logger.info("Waiting for switches on %s port %d", host, port)
        self.logger.info("The live page is at http://%s:%d/", web_host, http.port)

    def start(self) -> None:
        super().start()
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


def _choose_address(settings: OpenFlow) -> tuple[str, int]:
    """Replaces Ryu's default of every interface. Its own flags and config file still win."""
    cfg.CONF.set_default("ofp_listen_host", settings.host)
    cfg.CONF.set_default("ofp_tcp_listen_port", settings.port)
    cfg.CONF.set_default("ofp_ssl_listen_port", settings.port)
    host = cfg.CONF.ofp_listen_host
    uses_tls = cfg.CONF.ctl_privkey and cfg.CONF.ctl_cert
    port = cfg.CONF.ofp_ssl_listen_port if uses_tls else cfg.CONF.ofp_tcp_listen_port
    # Ryu would share a busy port with another Ryu, and meets other failures with a traceback.
    listen(host, port, "openflow").close()
    return host, port
