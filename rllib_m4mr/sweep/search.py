"""Drawing settings with Optuna. The sweep's record is the only state, so a search can resume."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

from rllib_m4mr.sweep.grid import Grid, Range

DRAWS_PER_SAMPLE = 20  # Lists may hold fewer combinations than there are samples.

Point = dict[str, Any]


def random_points(grid: Grid, recipe: Mapping[str, Any]) -> list[Point]:
    """`grid.samples` different points, or as many as turn up."""
    import optuna

    study, space = _study(optuna.samplers.RandomSampler(grid.search_seed)), _space(grid, recipe)
    points: dict[str, Point] = {}
    for _ in range(DRAWS_PER_SAMPLE * (grid.samples or 0)):
        point = _point(grid, study.ask(space).params)
        points[repr(point)] = point
        if len(points) == grid.samples:
            break
    return list(points.values())


def next_point(
    grid: Grid, recipe: Mapping[str, Any], scored: Sequence[tuple[Point, float | None]], number: int
) -> Point:
    """The search's point `number`, by TPE. One that failed has no score, and counts as worst."""
    import optuna

    at_random = min(10, max(2, (grid.samples or 0) // 3))
    sampler = optuna.samplers.TPESampler(
        seed=(grid.search_seed * 10_007 + number) % 2**32, n_startup_trials=at_random
    )
    study, space = _study(sampler), _space(grid, recipe)
    worst = min((score for _, score in scored if score is not None), default=0) - 1
    for point, score in scored:
        params = {
            key: point[key] if isinstance(values, Range) else values.index(point[key])
            for key, values in grid.vary.items()
        }
        value = worst if score is None else score
        study.add_trial(optuna.trial.create_trial(params=params, distributions=space, value=value))
    return _point(grid, study.ask(space).params)


def _study(sampler: Any) -> Any:
    import optuna

    level = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(logging.WARNING)
    try:
        return optuna.create_study(direction="maximize", sampler=sampler)
    finally:
        optuna.logging.set_verbosity(level)


def _space(grid: Grid, recipe: Mapping[str, Any]) -> dict[str, Any]:
    """`recipe` tells which settings are whole numbers. Optuna picks from a list by position."""
    from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

    space: dict[str, Any] = {}
    for key, values in grid.vary.items():
        if not isinstance(values, Range):
            space[key] = CategoricalDistribution(range(len(values)))
        elif isinstance(recipe[key], int):
            space[key] = IntDistribution(int(values.low), int(values.high), log=values.log)
        else:
            space[key] = FloatDistribution(values.low, values.high, log=values.log)
    return space


def _point(grid: Grid, params: Mapping[str, Any]) -> Point:
    return {
        key: params[key] if isinstance(values, Range) else values[params[key]]
        for key, values in grid.vary.items()
    }
