"""Simulated time, and threads that run one at a time on it."""

import heapq
import itertools
from collections import Counter

from greenlet import getcurrent, greenlet


class Scheduler:
    """A queue of callbacks in order of time. Those due at one moment run in order of arrival.

    Attributes:
        now: The time, in seconds.
        events: How many events of each kind have happened. Whoever carries one out counts it.
        owner: The process whose code is running, which owns any thread that it starts.
    """

    def __init__(self):
        self.now = 0.0
        self.events = Counter()
        self.owner = None
        self._queue = []
        self._serials = itertools.count()

    def at(self, time, callback, *arguments):
        heapq.heappush(self._queue, (time, next(self._serials), callback, arguments))

    def after(self, delay_s, callback, *arguments):
        heapq.heappush(self._queue, (self.now + delay_s, next(self._serials), callback, arguments))

    def run_for(self, seconds, after_each):
        """Run the callbacks that are due in the next `seconds`, and `after_each` after each."""
        end = self.now + seconds
        queue = self._queue
        while queue and queue[0][0] <= end:
            self.now, _, callback, arguments = heapq.heappop(queue)
            callback(*arguments)
            after_each()
        self.now = end


class SimulatedThread:
    """A thread of a controller process. It runs until it waits, and is never interrupted."""

    def __init__(self, scheduler, function):
        self._scheduler = scheduler
        self._owner = scheduler.owner
        self._greenlet = greenlet(function)
        self._greenlet.thread = self
        self._waits = 0
        self._owner.threads.append(self)
        scheduler.after(0, self._resume, 0)

    @staticmethod
    def current():
        return getcurrent().thread

    def wait(self, timeout_s=None):
        """Give up the processor until `wake` is called, or until the time is up."""
        if timeout_s is not None:
            self._scheduler.after(timeout_s, self._resume, self._waits)
        self._greenlet.parent.switch()

    def wake(self):
        self._scheduler.after(0, self._resume, self._waits)

    def kill(self):
        self._waits += 1
        self._greenlet.throw()

    def _resume(self, wait_number):
        if wait_number == self._waits and not self._greenlet.dead:
            self._waits += 1
            self._scheduler.events["thread wake-ups"] += 1
            self._scheduler.owner = self._owner
            self._greenlet.switch()
