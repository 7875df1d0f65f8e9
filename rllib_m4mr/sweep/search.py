"""Drawing points of the search space with Optuna: at random, or by TPE.

TPE (the tree-structured Parzen estimator) proposes points that resemble the best ones so far. Each
draw builds a new Optuna study from the sweep's record, at a cost that grows with the number of
earlier points. So the record is the only state, and a search can resume.
"""

import logging
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from rllib_m4mr.sweep.grid import Grid, SearchPoint, ValueRange

# Random search gives up at some point, since lists may have fewer combinations than `samples`.
MAX_DRAWS_PER_SAMPLE = 20
# TPE draws at random until a third of the samples have ended, within these bounds.
MIN_STARTUP_POINTS = 2
MAX_STARTUP_POINTS = 10
# Each TPE draw has its own seed. This is above `MAX_TRIALS`, so searches use separate runs of them.
SEED_STRIDE = 10_007


class ScoredPoint(NamedTuple):
    """A point whose trials have all ended.

    Attributes:
        point: Its values of the varied settings.
        score: The mean score over its seeds, or None if any of them failed or has no score.
    """

    point: SearchPoint
    score: float | None


def draw_random_points(grid: Grid, recipe: Mapping[str, Any]) -> list[SearchPoint]:
    """Draws distinct points at random, seeded by the grid's `search_seed`.

    Args:
        grid: The search space.
        recipe: A complete recipe's settings, which show which ones are whole numbers.

    Returns:
        `grid.samples` points, or fewer if no more distinct ones turn up.
    """
    import optuna

    study = _create_study(optuna.samplers.RandomSampler(grid.search_seed))
    distributions = _make_distributions(grid, recipe)
    distinct: dict[str, SearchPoint] = {}
    for _ in range(MAX_DRAWS_PER_SAMPLE * (grid.samples or 0)):
        point = _params_to_point(grid, study.ask(distributions).params)
        distinct[repr(point)] = point
        if len(distinct) == grid.samples:
            break
    return list(distinct.values())


def draw_tpe_point(
    grid: Grid, recipe: Mapping[str, Any], history: Sequence[ScoredPoint], point_index: int
) -> SearchPoint:
    """Draws the next point by TPE. The same arguments give the same point.

    Args:
        grid: The search space.
        recipe: A complete recipe's settings, which show which ones are whole numbers.
        history: The points that have ended. One with no score counts as worse than all others.
        point_index: The new point's position in the search, from 0. It seeds the draw.

    Returns:
        A value for each setting under the grid's `vary`.
    """
    import optuna

    third_of_samples = (grid.samples or 0) // 3
    sampler = optuna.samplers.TPESampler(
        seed=(grid.search_seed * SEED_STRIDE + point_index) % 2**32,
        n_startup_trials=min(MAX_STARTUP_POINTS, max(MIN_STARTUP_POINTS, third_of_samples)),
    )
    study = _create_study(sampler)
    distributions = _make_distributions(grid, recipe)
    failure_score = min((score for _, score in history if score is not None), default=0) - 1
    for point, score in history:
        trial = optuna.trial.create_trial(
            params=_point_to_params(grid, point),
            distributions=distributions,
            value=failure_score if score is None else score,
        )
        study.add_trial(trial)
    return _params_to_point(grid, study.ask(distributions).params)


def _create_study(sampler: Any) -> Any:
    """Creates an Optuna study without the line that Optuna would log."""
    import optuna

    previous_verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(logging.WARNING)
    try:
        return optuna.create_study(direction="maximize", sampler=sampler)
    finally:
        optuna.logging.set_verbosity(previous_verbosity)


def _make_distributions(grid: Grid, recipe: Mapping[str, Any]) -> dict[str, Any]:
    """Describes the search space to Optuna, whose parameter for a list is an index into it."""
    from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

    distributions: dict[str, Any] = {}
    for key, values in grid.vary.items():
        if not isinstance(values, ValueRange):
            distributions[key] = CategoricalDistribution(range(len(values)))
        elif isinstance(recipe[key], int):
            distributions[key] = IntDistribution(int(values.low), int(values.high), log=values.log)
        else:
            distributions[key] = FloatDistribution(values.low, values.high, log=values.log)
    return distributions


def _params_to_point(grid: Grid, params: Mapping[str, Any]) -> SearchPoint:
    return {
        key: params[key] if isinstance(values, ValueRange) else values[params[key]]
        for key, values in grid.vary.items()
    }


def _point_to_params(grid: Grid, point: SearchPoint) -> dict[str, Any]:
    return {
        key: point[key] if isinstance(values, ValueRange) else values.index(point[key])
        for key, values in grid.vary.items()
    }
