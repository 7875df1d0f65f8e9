"""Tells the log what is missing, and when nothing is."""

import logging
import math
from collections.abc import Callable

from rllib_m4mr.controller.core.network.wiring import Wiring

log = logging.getLogger(__name__)

# Problems are reported once the network has been still for this long, not while it comes up.
REPORT_DELAY_S = 3.0
READY_MESSAGE = "Ready: every switch and link is found, and every group is routed"


class ReadinessLog:
    """Logs the problems once the wiring has settled, and says so when none is left.

    Args:
        find_problems: Returns a sentence for each thing that is missing.
        is_routed: Says whether the router is ready, and every stream is installed.
    """

    def __init__(
        self, find_problems: Callable[[], list[str]], is_routed: Callable[[], bool]
    ) -> None:
        self._find_problems = find_problems
        self._is_routed = is_routed
        self._report_at = math.inf
        self._announced_ready = False

    def on_rewired(self, now: float) -> None:
        """Have the problems logged, once the wiring has stopped changing."""
        self._report_at = now + REPORT_DELAY_S

    def tick(self, wiring: Wiring, now: float) -> None:
        """Log whatever is due."""
        if wiring.settling:
            return
        if now >= self._report_at:
            self._report_at = math.inf
            for problem in self._find_problems():
                self._announced_ready = False
                log.warning("%s", problem)
        if self._announced_ready or not wiring.connected:
            return
        if self._is_routed() and not self._find_problems():
            self._announced_ready = True
            log.info(READY_MESSAGE)
