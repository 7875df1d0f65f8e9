"""Cuts a failing scenario down, by delta debugging.

It removes ever smaller runs of steps, and then puts the layout's settings back to their defaults,
for as long as the same rule is still broken. That takes O(n²) runs for n steps at worst.
"""

import math
from dataclasses import fields, replace

from fault_simulation.runner import simulating
from fault_simulation.steps import Wait

# With fewer steps a failure seldom comes later, so a trial ends this long after the original's.
SLACK_S = 2.0


class _OutOfTimeError(Exception):
    pass


def failure_of(scenario, deadline_s=math.inf):
    """Return the exception that a scenario ends in before the deadline, or None.

    The exception's `at_s` is the simulated time at which it was raised.
    """

    def give_up():
        raise _OutOfTimeError

    with simulating(scenario.layout) as simulation:
        scheduler = simulation.world.scheduler
        scheduler.at(deadline_s, give_up)
        try:
            simulation.play(*scenario.steps)
            simulation.come_to_rest()
        except _OutOfTimeError:
            return None
        except Exception as error:
            error.at_s = scheduler.now
            return error
    return None


def rule_of(failure):
    return getattr(failure, "rule", type(failure).__name__)


def shrink(scenario):
    """Cut down a failing scenario to one that breaks the same rule, and needs all its steps."""
    failure = failure_of(scenario)

    def still_fails(candidate):
        nonlocal failure
        outcome = failure_of(candidate, failure.at_s + SLACK_S)
        if rule_of(outcome) != rule_of(failure):
            return False
        failure = outcome
        return True

    scenario = _remove_steps(scenario, still_fails)
    scenario = _simplify_layout(scenario, still_fails)
    merged = scenario._replace(steps=_merge_waits(scenario.steps))
    return _remove_steps(merged if still_fails(merged) else scenario, still_fails)


def _remove_steps(scenario, still_fails):
    length = max(1, len(scenario.steps) // 2)
    while length:
        end = len(scenario.steps)
        while end > 0:
            start = max(0, end - length)
            removed = scenario.steps[start:end]
            # First keep the waits, so that the later steps meet the same timers.
            waits = [step for step in removed if isinstance(step, Wait)]
            for kept in ([], waits) if 0 < len(waits) < len(removed) else ([],):
                steps = [*scenario.steps[:start], *kept, *scenario.steps[end:]]
                if still_fails(scenario._replace(steps=steps)):
                    scenario = scenario._replace(steps=steps)
                    break
            end = start
        length //= 2
    return scenario


def _simplify_layout(scenario, still_fails):
    for field in fields(scenario.layout):
        if field.name != "cables" and getattr(scenario.layout, field.name) != field.default:
            layout = replace(scenario.layout, **{field.name: field.default})
            is_valid = layout.roles or not layout.standby
            if is_valid and still_fails(scenario._replace(layout=layout)):
                scenario = scenario._replace(layout=layout)
    return scenario


def _merge_waits(steps):
    merged = []
    for step in steps:
        if merged and isinstance(step, Wait) and isinstance(merged[-1], Wait):
            merged[-1] = Wait(round(merged[-1].seconds + step.seconds, 6))
        else:
            merged.append(step)
    return merged
