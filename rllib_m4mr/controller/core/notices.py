"""Warnings, for the log, the API and the page. One that repeats is logged once."""

import logging
import math

log = logging.getLogger(__name__)

FLASH_S = 60.0


class Notices:
    def __init__(self) -> None:
        self._notices: dict[str, tuple[str, float]] = {}

    def stand(self, topic: str, text: str | None) -> None:
        """A warning that lasts until the topic gets another, or None."""
        before, _ = self._notices.pop(topic, (None, 0))
        if text:
            self._notices[topic] = text, math.inf
            if text != before:
                log.error("%s", text)

    def flash(self, topic: str, text: str, now: float) -> None:
        """A warning about something that happened. It is shown for `FLASH_S`."""
        if self._notices.get(topic, ("", now))[1] <= now:
            log.warning("%s", text)
            self._notices[topic] = text, now + FLASH_S

    def current(self, now: float) -> list[str]:
        return [text for text, until in self._notices.values() if until > now]
