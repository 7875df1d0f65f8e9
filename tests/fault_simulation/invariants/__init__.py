"""What must hold. Each invariant is one class in one file, and is listed here."""

from fault_simulation.invariants.base import ApiView, ViolationError
from fault_simulation.invariants.bookings import NoOverbooking
from fault_simulation.invariants.continuity import StaysServed
from fault_simulation.invariants.copies import OneCopyEach
from fault_simulation.invariants.drains import SafeIsTrue
from fault_simulation.invariants.durability import WritesHold
from fault_simulation.invariants.installation import InstalledIsTrue
from fault_simulation.invariants.liveness import ServedOrExplained
from fault_simulation.invariants.moves import MovedHostsAreQueried
from fault_simulation.invariants.policing import OthersAreHeld
from fault_simulation.invariants.protection import ProtectedIsTrue
from fault_simulation.invariants.quiescence import ComesToRest
from fault_simulation.invariants.routers import RoutersAreTold

INVARIANTS = [
    OneCopyEach,
    NoOverbooking,
    StaysServed,
    WritesHold,
    SafeIsTrue,
    InstalledIsTrue,
    ProtectedIsTrue,
    ServedOrExplained,
    MovedHostsAreQueried,
    RoutersAreTold,
    ComesToRest,
    OthersAreHeld,
]

__all__ = ["INVARIANTS", "ApiView", "ViolationError"]
