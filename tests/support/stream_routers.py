"""Routers for streams whose trees no built-in method would choose, and ones that fail."""

import os
import sys
import time
from pathlib import Path

import networkx as nx

from rllib_m4mr import StreamRouter


def longest_path(review, graph):
    paths = nx.all_simple_paths(graph, review.stream.source, review.stream.receivers[0])
    return list(nx.utils.pairwise(max(paths, key=lambda path: (len(path), path))))


class LongWay(StreamRouter):
    """Takes the longest usable path to a stream's one receiver, and stays on it."""

    def choose_tree(self, review):
        return review.tree or longest_path(review, review.to_networkx())


class Heedless(StreamRouter):
    """Takes the longest path, whether or not it may."""

    def choose_tree(self, review):
        return longest_path(review, nx.Graph(review.topology.links))


class Restless(StreamRouter):
    """Changes between the two paths round a ring at every step."""

    def choose_tree(self, review):
        stream = review.stream
        paths = nx.all_simple_paths(review.to_networkx(), stream.source, stream.receivers[0])
        return nx.utils.pairwise(sorted(paths)[review.step % 2])


class Faulty(LongWay):
    """Works until the file that M4MR_TEST_FAULT names exists, and then fails as that says."""

    def __init__(self):
        self._fault_file = Path(os.environ["M4MR_TEST_FAULT"])
        if self._fault_file.exists():
            self._fail()

    def choose_tree(self, review):
        return self._fail() if self._fault_file.exists() else super().choose_tree(review)

    def _fail(self):
        match self._fault_file.read_text():
            case "raise":
                raise RuntimeError("no luck")
            case "exit":
                sys.exit(3)
            case "crash":
                os._exit(1)
            case "stall":
                time.sleep(600)
        return [("a", "b")]


class Lazy(StreamRouter):
    pass


class Needy(LongWay):
    def __init__(self, size):
        self.size = size
