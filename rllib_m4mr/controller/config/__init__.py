"""The schema of the controller's config file. docs/controller.md gives every key's default."""

from rllib_m4mr.controller.config.groups import (
    IPV6_LINK_LOCAL_SCOPE,
    LINK_LOCAL_GROUPS,
    MAX_SWITCH_PORT,
    Endpoint,
    StaticGroup,
)
from rllib_m4mr.controller.config.listeners import HttpConfig, OpenFlowConfig, TlsConfig
from rllib_m4mr.controller.config.network import (
    IgmpConfig,
    LimitsConfig,
    MeasureConfig,
    RecordConfig,
)
from rllib_m4mr.controller.config.root import ControllerConfig, DatapathId, VersionedSettings
from rllib_m4mr.controller.config.routing import (
    FileUnits,
    LinkStateConfig,
    ReservationsConfig,
    RoutingConfig,
)

__all__ = [
    "IPV6_LINK_LOCAL_SCOPE",
    "LINK_LOCAL_GROUPS",
    "MAX_SWITCH_PORT",
    "ControllerConfig",
    "DatapathId",
    "Endpoint",
    "FileUnits",
    "HttpConfig",
    "IgmpConfig",
    "LimitsConfig",
    "LinkStateConfig",
    "MeasureConfig",
    "OpenFlowConfig",
    "RecordConfig",
    "ReservationsConfig",
    "RoutingConfig",
    "StaticGroup",
    "TlsConfig",
    "VersionedSettings",
]
