"""A scenario: a layout and a list of steps. One seed gives one scenario."""

import random
from typing import NamedTuple

from fault_simulation.model.layout import Layout
from fault_simulation.steps import STEP_KINDS, Wait

STEPS = 60
# Short gaps put a step in the middle of the change that the last one began.
GAPS_S = (0, 0.001, 0.004, 0.01, 0.03, 0.1, 0.3, 0.6, 1, 1, 2, 3.2, 5)
# Each scenario leaves out some kinds of step, so that the others meet more often.
SHARE_OF_FAULT_KINDS = 0.5
SHARE_OF_OTHER_KINDS = 0.85


class Scenario(NamedTuple):
    """The steps begin once the controller has found the network."""

    layout: Layout
    steps: list

    def __str__(self):
        steps = "".join(f"        {step!r},\n" for step in self.steps)
        return f"Scenario(\n    {self.layout!r},\n    [\n{steps}    ],\n)"


def draw_scenario(seed):
    rng = random.Random(seed)
    layout = Layout.draw(rng)
    kinds = [
        kind
        for kind in STEP_KINDS
        if rng.random() < (SHARE_OF_FAULT_KINDS if kind.is_fault else SHARE_OF_OTHER_KINDS)
    ]
    steps = []
    for kind in rng.choices(kinds, [kind.weight for kind in kinds], k=STEPS):
        steps.append(kind.draw(rng, layout, steps))
        steps.append(Wait(rng.choice(GAPS_S)))
    return Scenario(layout, steps)
