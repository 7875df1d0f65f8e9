"""The Ryu app. It only translates: `rllib_m4mr.controller.core` decides.

M4MR_POLICY=policy.m4mr M4MR_CONFIG=controller.yaml ryu-manager rllib_m4mr.ryu_app
"""

import os
import socket
import sys
import time
from typing import Any

from eventlet import tpool
from ryu import cfg
from ryu.base import app_manager
from ryu.controller import event, ofp_event
from ryu.controller.handler import DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from ryu.lib import hub
from ryu.ofproto import ofproto_v1_3

from rllib_m4mr.controller import messages, openflow
from rllib_m4mr.controller.config import LAST_PORT, OpenFlow
from rllib_m4mr.controller.core import TICK_S, Controller
from rllib_m4mr.controller.startup import load_startup
from rllib_m4mr.envs import InputError


class _CoreEvent(event.EventBase):
    """Brings an event from one of our threads into Ryu's queue, so the core sees one at a time."""

    def __init__(self, payload: messages.Event) -> None:
        self.payload = payload


class MulticastApp(app_manager.RyuApp):
    OFP_VERSIONS = (ofproto_v1_3.OFP_VERSION,)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        try:
            startup = load_startup(os.environ)
            host, port = _choose_address(startup.config.openflow)
        except InputError as error:
            print(f"Error: {error}", file=sys.stderr)
            raise SystemExit(2) from None
        self._core = Controller(startup.snapshot, startup.datapath_ids, startup.config.groups)
        self._router = startup.router
        self._datapaths: dict[int, Any] = {}
        self._requests = hub.Queue()
        self.register_handler(_CoreEvent, lambda ev: self._handle(ev.payload))
        self.logger.info(
            "Routing with %s on snapshot %r. Waiting for %d switches on %s port %d",
            *(startup.config.routing.method, startup.snapshot.label),
            *(len(startup.datapath_ids), host, port),
        )

    def start(self) -> None:
        super().start()
        self._workers = [hub.spawn(self._tick_forever), hub.spawn(self._route_forever)]

    def stop(self) -> None:
        for worker in self._workers:
            hub.kill(worker)
        super().stop()

    @set_ev_cls(ofp_event.EventOFPStateChange, [MAIN_DISPATCHER, DEAD_DISPATCHER])
    def _on_state_change(self, ev: Any) -> None:
        datapath = ev.datapath
        if ev.state == MAIN_DISPATCHER:
            self._datapaths[datapath.id] = datapath
            ports_up = {
                number: openflow.port_is_up(datapath, port)
                for number, port in datapath.ports.items()
                if number <= LAST_PORT
            }
            self._handle(messages.SwitchConnected(datapath.id, ports_up))
        # A switch that reconnects may do so before its old connection is seen to end.
        elif datapath in self._datapaths.values():
            del self._datapaths[datapath.id]
            self._handle(messages.SwitchLost(datapath.id))

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)
    def _on_port_status(self, ev: Any) -> None:
        datapath, port = ev.msg.datapath, ev.msg.desc
        if port.port_no <= LAST_PORT:
            removed = ev.msg.reason == ofproto_v1_3.OFPPR_DELETE
            up = not removed and openflow.port_is_up(datapath, port)
            self._handle(messages.PortChanged(datapath.id, port.port_no, up))

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def _on_packet_in(self, ev: Any) -> None:
        msg = ev.msg
        self._handle(messages.PacketIn(msg.datapath.id, msg.match["in_port"], bytes(msg.data)))

    @set_ev_cls(ofp_event.EventOFPErrorMsg, MAIN_DISPATCHER)
    def _on_error(self, ev: Any) -> None:
        msg = ev.msg
        reason = ofproto_v1_3.ofp_error_code_to_str(msg.type, msg.code)
        self.logger.error("The switch with datapath id %#x refused: %s", msg.datapath.id, reason)

    def _handle(self, happened: messages.Event) -> None:
        for command in self._core.handle(happened, time.monotonic()):
            if isinstance(command, messages.FindTree):
                self._requests.put(command)
            elif datapath := self._datapaths.get(command.dpid):
                for message in openflow.encode(datapath, command):
                    datapath.send_msg(message)

    def _tick_forever(self) -> None:
        while True:
            hub.sleep(TICK_S)
            self.send_event(self.name, _CoreEvent(messages.Tick()))

    def _route_forever(self) -> None:
        while True:
            request = self._requests.get()
            try:
                tree = tpool.execute(self._router.route, request.snapshot, request.group)
            except Exception as error:
                self.logger.error("Can't route group %s: %s", request.address, error)
                tree = None
            self.send_event(self.name, _CoreEvent(messages.TreeFound(request, tree)))


def _choose_address(settings: OpenFlow) -> tuple[str, int]:
    """Replaces Ryu's default of every interface. Its own flags and config file still win."""
    cfg.CONF.set_default("ofp_listen_host", settings.host)
    cfg.CONF.set_default("ofp_tcp_listen_port", settings.port)
    cfg.CONF.set_default("ofp_ssl_listen_port", settings.port)
    host = cfg.CONF.ofp_listen_host
    uses_tls = cfg.CONF.ctl_privkey and cfg.CONF.ctl_cert
    port = cfg.CONF.ofp_ssl_listen_port if uses_tls else cfg.CONF.ofp_tcp_listen_port
    # Ryu would share a busy port with another Ryu, and meets other failures with a traceback.
    with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as trial:
        trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            trial.bind((host, port))
        except OSError as error:
            raise InputError(
                f"Can't listen on {host} port {port}: {error.strerror}. "
                "Stop what uses it, or change `openflow` in the config file."
            ) from error
    return host, port
