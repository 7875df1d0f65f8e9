"""What a scenario can do. Each kind of step is one class, which `@step` registers."""

from fault_simulation.steps.base import STEP_KINDS, Wait
from fault_simulation.steps.control_faults import (
    CrashRouter,
    CutControl,
    DelayMessages,
    FillDisk,
    Restart,
    SlowRouter,
)
from fault_simulation.steps.host_actions import Join, Leave, Send
from fault_simulation.steps.moves import Swap
from fault_simulation.steps.network_faults import (
    Congest,
    FailCable,
    FailHostPort,
    FailSwitch,
    FillTable,
    SilenceCable,
)
from fault_simulation.steps.operations import DeleteGroup, Drain, Pin, PutGroup, Undrain, Unpin
from fault_simulation.steps.reloads import ReloadBadFile, ReloadGroup, ReloadRouting

__all__ = [
    "STEP_KINDS",
    "Congest",
    "CrashRouter",
    "CutControl",
    "DelayMessages",
    "DeleteGroup",
    "Drain",
    "FailCable",
    "FailHostPort",
    "FailSwitch",
    "FillDisk",
    "FillTable",
    "Join",
    "Leave",
    "Pin",
    "PutGroup",
    "ReloadBadFile",
    "ReloadGroup",
    "ReloadRouting",
    "Restart",
    "Send",
    "SilenceCable",
    "SlowRouter",
    "Swap",
    "Undrain",
    "Unpin",
    "Wait",
]
