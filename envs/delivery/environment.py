"""The Gymnasium environment that chooses trees for streams over time."""

from collections.abc import Iterator, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from rllib_m4mr.envs.arrays import Arrays, Floats, Ints
from rllib_m4mr.envs.delivery.arcs import as_links
from rllib_m4mr.envs.delivery.dispatch import Dispatcher
from rllib_m4mr.envs.delivery.features import (
    HISTORY_FEATURES,
    OTHERS_USE,
    OTHERS_WANTED,
    OWN_USE,
    TRAFFIC_FEATURES,
    arc_features,
    classical_forecast,
)
from rllib_m4mr.envs.delivery.history import MAX_USE, SECOND_BIN, History
from rllib_m4mr.envs.delivery.ledger import StreamState
from rllib_m4mr.envs.delivery.prices import MIN_CAPACITY_MBPS, price_arcs
from rllib_m4mr.envs.delivery.random_streams import random_streams
from rllib_m4mr.envs.delivery.trace import Trace
from rllib_m4mr.envs.delivery.tree_costs import receivers_beyond, tree_cost
from rllib_m4mr.envs.errors import InputError

ACTION_COUNT = 3
KEEP_TREE = 0  # The first action.
ARCS_SHOWN = 24
REWARD_SCALE = 10.0  # The penalty for one receiver's losing the whole stream.
MAX_RESET_ATTEMPTS = 100  # Episodes drawn in search of one in which a stream can run.


class DeliveryEnv(gymnasium.Env[Arrays, int]):
    """Random streams run over a stretch of a trace. Each `step` chooses one stream's tree.

    `gymnasium.make("M4MR/Delivery-v0", traces=..., **options)`

    ## Episode
    A random stretch of one of `traces`. At each of its steps the running streams are reviewed in
    turn, each with its own traffic taken off. One review is one step of the environment. The
    episode is truncated at the end of the stretch, and never terminates.

    ## Action
    | Action | Tree |
    |---|---|
    | 0 | The one that the stream has |
    | 1 | The cheapest at the classical prices |
    | 2 | The one with the fewest links |

    A forbidden action takes the first allowed one.

    ## Observation
    It shows 24 arcs: those that the three trees use, fullest first, and then others at random, or
    zeros if the network has fewer. `features.py` has tables of the columns.

    | Key | Shape | Content |
    |---|---|---|
    | `history` | (24, 64) | Each arc's past, before this step |
    | `traffic` | (24, 3) | The other streams' traffic on each arc, and this one's |
    | `beyond` | (3, 24) | How many of the stream's receivers each tree has beyond each arc |
    | `action_mask` | (3,) | 0 for a tree that the stream lacks, or that repeats an earlier one |

    ## Reward
    −10 × the traffic that the tree then causes to be lost at this step, its own and the others',
    in units of its rate and added up arc by arc; less `move_cost` for a move.

    ## Info
    `use` is the background load that came on the arcs shown, as a share of capacity, for
    supervised learning. `tree` is the tree taken.

    Args:
        traces: The background load that episodes are cut from.
        episode_steps: The most steps of a trace that an episode covers.
        load_range: Each episode's load is multiplied by a uniform draw from this range.
        move_cost: What is taken off the reward when a stream changes its tree.
        reviews_each_step: How many streams are reviewed at each step of the trace. By default all
            are. The others keep their trees, or take the classical router's if they have none.

    Raises:
        InputError: If there is no trace, or an option is out of range.
    """

    def __init__(
        self,
        traces: Trace | Sequence[Trace],
        episode_steps: int = 256,
        load_range: tuple[float, float] = (0.75, 1.25),
        move_cost: float = 0.0,
        reviews_each_step: int | None = None,
    ) -> None:
        self._traces = [traces] if isinstance(traces, Trace) else list(traces)
        if not self._traces or not all(isinstance(trace, Trace) for trace in self._traces):
            raise InputError("Give the environment a Trace, or a list of them.")
        if episode_steps < 1 or not 0 <= load_range[0] <= load_range[1]:
            raise InputError("Give episode_steps of 1 or more, and load_range as (least, most).")
        if reviews_each_step is not None and reviews_each_step < 1:
            raise InputError("Give reviews_each_step of 1 or more.")
        self._episode_steps = episode_steps
        self._load_range = load_range
        self._move_cost = move_cost
        self._reviews_each_step = reviews_each_step
        self.observation_space = observation_space()
        self.action_space = spaces.Discrete(ACTION_COUNT)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Arrays, dict[str, Any]]:
        """Starts an episode.

        Args:
            seed: Seeds the draws of this episode and of later ones.
            options: Not used.

        Returns:
            The observation for the first review, and an empty info.

        Raises:
            InputError: If no stream can run on the traces.
        """
        super().reset(seed=seed)
        for _ in range(MAX_RESET_ATTEMPTS):
            self._reviews = self._run_episode(self.np_random)
            if self._begin_next_review():
                return self._observation, {}
        raise InputError("No stream can run on these traces. Give ones with working links.")

    def step(self, action: int) -> tuple[Arrays, float, bool, bool, dict[str, Any]]:
        """Gives the stream under review a tree, and goes on to the next review.

        Args:
            action: Which of the three trees.

        Returns:
            The observation, the reward, False, whether the episode was truncated, and the info.

        Raises:
            InputError: If the action is outside the action space, or the episode has ended.
        """
        if not self.action_space.contains(action):
            raise InputError(
                f"{action!r} is not valid. Give an action from 0 to {ACTION_COUNT - 1}."
            )
        state = self._under_review
        if state.tree is not None:
            raise InputError("The episode has ended. Call reset.")
        allowed = self._observation["action_mask"]
        if not allowed[action]:
            action = int(allowed.argmax())
        tree = self._candidates[action]

        reward = -REWARD_SCALE * self._actual_loss(state, tree)
        had_tree = allowed[KEEP_TREE]
        if had_tree and action != KEEP_TREE:
            reward -= self._move_cost
        self._dispatcher.ledger.book(state, tree)
        info = {
            "use": _padded(self._actual_use[self._shown_arcs]),
            "tree": as_links(self._dispatcher.topology, tree),
        }

        truncated = not self._begin_next_review()
        observation = {name: values.copy() for name, values in self._observation.items()}
        return observation, reward, False, truncated, info

    def _actual_loss(self, state: StreamState, tree: Ints) -> float:
        """Prices a tree in hindsight: by a forecast whose only bin is the load that came."""
        ledger = self._dispatcher.ledger
        zeros = np.zeros(len(self._actual_use))
        hindsight = ledger.forecast._replace(
            uses=self._actual_use[:, None], tail_width=zeros, idle_cost=zeros
        )
        certainty = np.ones(1)
        fixed_cost, per_receiver_cost = price_arcs(
            hindsight,
            certainty,
            ledger.sent_mbps,
            ledger.wanted_mbps,
            float(state.stream.rate_mbps),
        )
        costs = ledger.custom_costs(state, fixed_cost, per_receiver_cost)
        return tree_cost(ledger.arcs, costs, state.served, tree)

    def _draw_stretch(self, rng: np.random.Generator) -> Trace:
        lengths = np.array([len(trace) for trace in self._traces])
        trace = self._traces[rng.choice(len(lengths), p=lengths / lengths.sum())]
        # Stretches may be cut short by either end, so that the ends are seen as often as the rest.
        first = int(rng.integers(-self._episode_steps // 2, len(trace) - 1))
        return trace[max(0, first) : max(1, first + self._episode_steps)]

    def _run_episode(self, rng: np.random.Generator) -> Iterator[StreamState]:
        """Steps through a random stretch, and yields each stream that is to be reviewed."""
        trace = self._draw_stretch(rng)
        load_factor = rng.uniform(*self._load_range)
        streams = random_streams(trace, rng, at_once=None, start=0)
        states = [StreamState.from_stream(stream, trace.topology) for stream in streams]
        self._dispatcher = Dispatcher(trace.topology)
        history = History(len(self._dispatcher.arcs.tail))

        for step in range(len(trace)):
            conditions = trace.conditions(step)
            running = [state for state in states if state.stream.runs_at(step)]
            self._features = arc_features(history)
            self._dispatcher.begin_step(running, conditions, classical_forecast(self._features))

            load_mbps = load_factor * trace.load_mbps[step]
            capacity_mbps = np.maximum(conditions.capacity_mbps, MIN_CAPACITY_MBPS)
            self._actual_use = np.minimum(load_mbps / capacity_mbps, MAX_USE)

            shuffled = [running[index] for index in rng.permutation(len(running))]
            routable = [state for state in shuffled if len(state.served)]
            reviewed = routable[: self._reviews_each_step]
            for state in routable[len(reviewed) :]:
                if state.tree is None:
                    self._dispatcher.place(state)
            yield from reviewed
            history.add(load_mbps, conditions.capacity_mbps, conditions.up)

    def _begin_next_review(self) -> bool:
        """Releases the next stream and finds its candidate trees. Returns False if none is left."""
        state = next(self._reviews, None)
        if state is None:
            return False
        self._under_review = state
        ledger = self._dispatcher.ledger
        current = None if state.tree is None else ledger.release(state)
        cheapest, _, _ = ledger.find_tree(state, ledger.costs(state), current)
        smallest, _, _ = ledger.find_tree(state, ledger.idle_costs(state))
        # Where there is no tree to keep, the cheapest fills that masked place in the observation.
        self._candidates = [cheapest if current is None else current, cheapest, smallest]
        mask = _action_mask([current, cheapest, smallest])
        self._observation = self._observe(state) | {"action_mask": mask}
        return True

    def _observe(self, state: StreamState) -> Arrays:
        """Chooses the arcs to show, and returns the observation without its mask."""
        ledger = self._dispatcher.ledger
        arc_count = len(self._actual_use)
        beyond = np.zeros((arc_count, ACTION_COUNT))
        for action, tree in enumerate(self._candidates):
            has_arc = tree >= 0
            receiver_counts = receivers_beyond(ledger.arcs, state.served, tree)
            beyond[tree[has_arc], action] = receiver_counts[has_arc]

        rate_mbps = state.stream.rate_mbps
        capacity_mbps = np.maximum(ledger.forecast.capacity_mbps, MIN_CAPACITY_MBPS)
        traffic = np.empty((arc_count, TRAFFIC_FEATURES))
        traffic[:, OTHERS_USE] = ledger.sent_mbps / capacity_mbps
        traffic[:, OWN_USE] = rate_mbps / capacity_mbps
        traffic[:, OTHERS_WANTED] = ledger.wanted_mbps / rate_mbps

        # The trees' arcs rank from 1 up, by how full they may get. The others rank below 1.
        high_background_use = ledger.forecast.uses[:, SECOND_BIN]
        fullness = 1 + high_background_use + traffic[:, OTHERS_USE] + traffic[:, OWN_USE]
        rank = np.where(beyond.any(axis=1), fullness, self.np_random.random(arc_count))
        working_arcs = np.flatnonzero(ledger.forecast.idle_cost < np.inf)
        highest_first = np.argsort(-rank[working_arcs], kind="stable")
        self._shown_arcs: Ints = working_arcs[highest_first[:ARCS_SHOWN]]
        return {
            "history": _padded(self._features[self._shown_arcs]),
            "traffic": _padded(traffic[self._shown_arcs]),
            "beyond": _padded(beyond[self._shown_arcs]).T.copy(),
        }


def observation_space() -> spaces.Dict:
    """Returns `DeliveryEnv`'s observation space, which is the same for every network."""
    shapes = {
        "history": (ARCS_SHOWN, HISTORY_FEATURES),
        "traffic": (ARCS_SHOWN, TRAFFIC_FEATURES),
        "beyond": (ACTION_COUNT, ARCS_SHOWN),
    }
    limit = float(np.finfo(np.float32).max)
    boxes: dict[str, spaces.Space[Any]] = {
        name: spaces.Box(-limit, limit, shape) for name, shape in shapes.items()
    }
    return spaces.Dict(boxes | {"action_mask": spaces.MultiBinary(ACTION_COUNT)})


def _action_mask(trees: Sequence[Ints | None]) -> Ints:
    """Allows each tree that exists and differs from all before it."""
    mask = np.zeros(len(trees), np.int8)
    seen = set()
    for action, tree in enumerate(trees):
        if tree is not None and tree.tobytes() not in seen:
            seen.add(tree.tobytes())
            mask[action] = 1
    return mask


def _padded(rows: Floats) -> Floats:
    """Returns the rows as float32, with rows of zeros added to make `ARCS_SHOWN`."""
    padded = np.zeros((ARCS_SHOWN, *rows.shape[1:]), np.float32)
    padded[: len(rows)] = rows
    return padded
