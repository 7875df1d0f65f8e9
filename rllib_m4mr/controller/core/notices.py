"""Warnings for the log, the API and the live page. One that repeats is logged once."""

import logging
import math
from typing import NamedTuple

log = logging.getLogger(__name__)

TEMPORARY_NOTICE_S = 60.0


class _Notice(NamedTuple):
    text: str
    expires_at: float


class Notices:
    """The controller's warnings, with at most one for each topic."""

    def __init__(self) -> None:
        self._by_topic: dict[str, _Notice] = {}

    def set_standing(self, topic: str, text: str | None) -> None:
        """Set a warning that lasts until it is replaced.

        Args:
            topic: What the warning is about. It replaces any other on this topic.
            text: The warning, or None to withdraw it.
        """
        previous = self._by_topic.pop(topic, None)
        if text:
            self._by_topic[topic] = _Notice(text, math.inf)
            if previous is None or text != previous.text:
                log.error("%s", text)

    def warn_temporarily(self, topic: str, text: str, now: float) -> None:
        """Warn, for `TEMPORARY_NOTICE_S`, of something that happened.

        Args:
            topic: What the warning is about. It is dropped while another on this topic shows.
            text: The warning.
            now: The time, in seconds.
        """
        previous = self._by_topic.get(topic)
        if previous is None or previous.expires_at <= now:
            log.warning("%s", text)
            self._by_topic[topic] = _Notice(text, now + TEMPORARY_NOTICE_S)

    def current(self, now: float) -> list[str]:
        """Return the warnings that have not expired."""
        return [notice.text for notice in self._by_topic.values() if notice.expires_at > now]
