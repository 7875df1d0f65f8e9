"""The Gymnasium environment that chooses trees for streams over time."""

from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium import spaces

from rllib_m4mr.envs.arrays import Arrays, Bools, Floats, Ints
from rllib_m4mr.envs.delivery.choices import ACTION_COUNT, TreeChoices, observation_space, padded
from rllib_m4mr.envs.delivery.dispatch import Dispatcher
from rllib_m4mr.envs.delivery.forecasting.features import arc_features, classical_forecast
from rllib_m4mr.envs.delivery.forecasting.history import MAX_USE, History
from rllib_m4mr.envs.delivery.forecasting.prices import MIN_CAPACITY_MBPS, price_arcs
from rllib_m4mr.envs.delivery.ledger import StreamState
from rllib_m4mr.envs.delivery.losses import lost_traffic_mbps, passed_shares
from rllib_m4mr.envs.delivery.random_streams import random_streams
from rllib_m4mr.envs.delivery.search.arcs import as_links
from rllib_m4mr.envs.delivery.search.tree_costs import tree_cost
from rllib_m4mr.envs.delivery.stream import Stream
from rllib_m4mr.envs.delivery.trace import Trace
from rllib_m4mr.envs.errors import InputError, suggest

REWARD_SCALE = 10.0  # The penalty for one receiver's losing the whole stream.
MAX_RESET_ATTEMPTS = 100  # Episodes drawn in search of one in which a stream can run.


class _FixedStart(NamedTuple):
    """What `reset` was told of the episode. Whatever is None is drawn at random."""

    trace: int | None = None
    start: int | None = None
    streams: Sequence[Stream] | None = None


class DeliveryEnv(gymnasium.Env[Arrays, int]):
    """Random streams run over a stretch of a trace. Each `step` chooses one stream's tree.

    `gymnasium.make("M4MR/Delivery-v0", traces=..., **options)`

    ## Episode
    A random stretch of one of `traces`. At each of its steps the running streams are reviewed in
    turn, each with its own traffic taken off. One review is one step of the environment. The
    episode is truncated at the end of the stretch, and never terminates.

    `reset(options=...)` fixes any of these, and refuses other keys:

    | Option | Value |
    |---|---|
    | `trace` | A position in `traces` |
    | `start` | The stretch's first step |
    | `streams` | `Stream`s without reservations or delay bounds. Their steps count from `start` |

    ## Action
    | Action | Tree |
    |---|---|
    | 0 | The one that the stream has |
    | 1 | The cheapest at the classical prices |
    | 2 | The one with the fewest links |

    An action that is masked as a repeat still takes its own tree. For a stream that has no tree,
    0 takes the cheapest. `action_masks()` gives the mask too.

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
    | Key | Content |
    |---|---|
    | `tree` | The tree taken |
    | `use` | The background load that came on the arcs shown, as a share of capacity |
    | `loss` | The share of the streams' traffic lost in the episode so far, as `replay` counts it |
    | `lost_mbps`, `wanted_mbps` | The totals over steps that `loss` is the ratio of |

    A step of the trace counts in the last three once all its streams have been reviewed.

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
        self._choices: TreeChoices | None = None
        self._has_ended = True
        self.observation_space = observation_space()
        self.action_space = spaces.Discrete(ACTION_COUNT)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Arrays, dict[str, Any]]:
        """Starts an episode.

        Args:
            seed: Seeds the draws of this episode and of later ones.
            options: The episode's `trace`, `start` or `streams`. By default they are random.

        Returns:
            The observation for the first review, and an empty info.

        Raises:
            InputError: If an option is unknown or not valid, or no stream can run.
        """
        super().reset(seed=seed)
        fixed = self._checked_options({} if options is None else options)
        for _ in range(MAX_RESET_ATTEMPTS):
            self._reviews = self._run_episode(self.np_random, fixed)
            self._begin_next_review()
            if not self._has_ended:
                return self._observation, {}
        if fixed.streams:
            raise InputError(
                "None of these streams can run in the episode. Give ones that start within it, "
                "counting from its first step, and have a working path."
            )
        raise InputError("No stream can run on these traces. Give ones with working links.")

    def action_masks(self) -> Bools:
        """Returns the latest observation's `action_mask` as booleans, as MaskablePPO asks for it.

        Raises:
            InputError: If no episode has begun.
        """
        if self._choices is None:
            raise InputError("No episode has begun. Call reset.")
        return self._choices.mask.astype(bool)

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
        choices = self._choices
        if choices is None or self._has_ended:
            raise InputError("The episode has ended. Call reset.")
        state = self._under_review
        tree = choices.trees[action]

        reward = -REWARD_SCALE * self._actual_loss(state, tree)
        if choices.is_move(action):
            reward -= self._move_cost
        self._dispatcher.ledger.book(state, tree)
        info = {
            "use": padded(self._actual_use[self._shown_arcs]),
            "tree": as_links(self._dispatcher.topology, tree),
        }

        self._begin_next_review()
        info |= {
            "loss": self._lost_mbps / (self._wanted_mbps or 1),
            "lost_mbps": self._lost_mbps,
            "wanted_mbps": self._wanted_mbps,
        }
        observation = {name: values.copy() for name, values in self._observation.items()}
        return observation, reward, False, self._has_ended, info

    def _checked_options(self, options: Mapping[str, Any]) -> _FixedStart:
        if not isinstance(options, Mapping):
            raise InputError(f"The options are {options!r:.60}. Give a dict.")
        for key in options:
            if key not in _FixedStart._fields:
                hint = suggest(str(key), _FixedStart._fields)
                raise InputError(f"reset has no option {key!r}. {hint}")
        fixed = _FixedStart(**options)
        _check_position("trace", fixed.trace, len(self._traces))
        # The other options must suit any trace that may be drawn.
        traces = self._traces if fixed.trace is None else [self._traces[fixed.trace]]
        _check_position("start", fixed.start, min(len(trace) for trace in traces))
        if fixed.streams is not None:
            _check_streams(fixed.streams, traces)
        return fixed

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

    def _draw_stretch(self, rng: np.random.Generator, fixed: _FixedStart) -> Trace:
        if fixed.trace is None:
            lengths = np.array([len(trace) for trace in self._traces])
            trace = self._traces[rng.choice(len(lengths), p=lengths / lengths.sum())]
        else:
            trace = self._traces[fixed.trace]
        first = fixed.start
        if first is None:
            # Either end may cut a stretch short, so that the ends are seen as often as the rest.
            first = int(rng.integers(-self._episode_steps // 2, len(trace) - 1))
        return trace[max(0, first) : max(1, first + self._episode_steps)]

    def _run_episode(self, rng: np.random.Generator, fixed: _FixedStart) -> Iterator[StreamState]:
        """Steps through a stretch, and yields each stream that is to be reviewed."""
        trace = self._draw_stretch(rng, fixed)
        load_factor = rng.uniform(*self._load_range)
        streams = fixed.streams or random_streams(trace, rng, at_once=None, start=0)
        states = [StreamState.from_stream(stream, trace.topology) for stream in streams]
        self._dispatcher = Dispatcher(trace.topology)
        history = History(len(self._dispatcher.arcs.tail))
        self._lost_mbps = 0.0
        self._wanted_mbps = 0.0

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
            self._count_delivery(running, load_mbps)
            history.add(load_mbps, conditions.capacity_mbps, conditions.up)

    def _count_delivery(self, running: list[StreamState], load_mbps: Floats) -> None:
        """Adds a step of the trace, whose trees are all chosen, to the episode's totals."""
        ledger = self._dispatcher.ledger
        shares = passed_shares(ledger.forecast.capacity_mbps, load_mbps + ledger.sent_mbps)
        self._lost_mbps += lost_traffic_mbps(ledger.arcs, running, shares)
        self._wanted_mbps += sum(state.wanted_mbps for state in running)

    def _begin_next_review(self) -> None:
        """Releases the next stream and finds its candidate trees, or else ends the episode."""
        state = next(self._reviews, None)
        self._has_ended = state is None
        if state is None:
            return
        self._under_review = state
        ledger = self._dispatcher.ledger
        current = None if state.tree is None else ledger.release(state)
        self._choices = TreeChoices(ledger, state, current)
        self._observation, self._shown_arcs = self._choices.observe(self._features, self.np_random)


def _check_position(option: str, value: Any, count: int) -> None:
    if value is not None and not (isinstance(value, Integral) and 0 <= int(value) < count):
        raise InputError(
            f"The option {option} is {value!r:.60}. Give a whole number from 0 to {count - 1}."
        )


def _check_streams(streams: Any, traces: Sequence[Trace]) -> None:
    is_list = isinstance(streams, Sequence) and len(streams) > 0
    if not is_list or not all(isinstance(stream, Stream) for stream in streams):
        raise InputError(f"The option streams is {streams!r:.60}. Give a list of Streams.")
    for stream in streams:
        if stream.reserved or stream.max_delay_ms is not None:
            raise InputError(
                f"Stream {stream.name!r} has a reservation or a delay bound, which this "
                "environment does not enforce. Leave them out, or use replay."
            )
        for trace in traces:
            stream.check_nodes(trace.topology)
