from typing import Any

Graph = Any


def as_snapshot(s):
    return s
