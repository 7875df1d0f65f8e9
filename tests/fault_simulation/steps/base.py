"""What all steps share.

A step is a frozen dataclass whose `repr` is the Python that makes it. It has two methods:

- `draw(rng, layout, earlier)`, a class method, returns a random one given the earlier steps.
- `apply(world)` carries it out. It must work in any state, since shrinking removes other steps.

A fault mends itself after `for_s` seconds, or never if that is None.
"""

from dataclasses import dataclass

STEP_KINDS = []


def step(weight, is_fault=False):
    """Make a class a kind of step, which is drawn in proportion to `weight`."""

    def register(cls):
        cls.weight = weight
        cls.is_fault = is_fault
        kind = dataclass(frozen=True)(cls)
        STEP_KINDS.append(kind)
        return kind

    return register


@dataclass(frozen=True)
class Wait:
    """Let time pass."""

    seconds: float


def draw_duration(rng, lasting_share=0.0):
    """Draw how long a fault lasts: a blink, a few seconds, or longer than the controller waits."""
    if rng.random() < lasting_share:
        return None
    return rng.choice([0.002, 0.05, 0.5, 1, 2, 2, 4, 8, 20])


def undo_later(world, for_s, undo, *arguments):
    def mend():
        world.scheduler.events["faults mended"] += 1
        world.api_may_have_changed = True
        undo(*arguments)

    if for_s is not None:
        world.scheduler.after(for_s, mend)


def draw_earlier(rng, earlier, kind):
    """Return one of the earlier steps of a kind, or None."""
    candidates = [step for step in earlier if isinstance(step, kind)]
    return rng.choice(candidates) if candidates else None
