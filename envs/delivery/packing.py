"""Whether reserved rates fit on parallel cables, when each must go whole on one of them.

This is bin packing. A depth-first search places the largest rate first, and never tries two cables
with equal room. Its worst case is exponential, so it gives up after `MAX_STEPS`.
"""

from functools import lru_cache

MAX_STEPS = 2000


@lru_cache(maxsize=4096)
def can_pack(rates_mbps: tuple[float, ...], cables_mbps: tuple[float, ...]) -> bool:
    """Returns whether each rate can be given a cable, with no cable over its capacity.

    If the search gives up, the answer is True, so that no running stream is displaced on a guess.
    Whoever assigns the cables checks each of them.

    Example:
        >>> can_pack((11, 11, 11), (20, 20)), can_pack((8, 8, 12, 12), (20, 20))
        (False, True)
    """
    rates = sorted(rates_mbps, reverse=True)
    if not rates or sum(rates) <= sum(cables_mbps) - len(cables_mbps) * rates[0]:
        return True  # Some cable has room for the next rate, wherever the others went.
    stack = [(0, tuple(sorted(cables_mbps)))]
    seen: set[tuple[int, tuple[float, ...]]] = set()
    while stack and len(seen) < MAX_STEPS:
        placed, rooms = stack.pop()
        if placed == len(rates):
            return True
        if (placed, rooms) in seen:
            continue
        seen.add((placed, rooms))
        for index in reversed(range(len(rooms))):  # So the tightest fit is tried first.
            if rates[placed] <= rooms[index]:
                rest = (*rooms[:index], rooms[index] - rates[placed], *rooms[index + 1 :])
                stack.append((placed + 1, tuple(sorted(rest))))
    return bool(stack)
