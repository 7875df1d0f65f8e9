"""The Gymnasium environment for streams over time."""

from collections.abc import Iterator, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from rllib_m4mr.envs.arrays import Arrays, Floats, Ints
from rllib_m4mr.envs.delivery.arcs import as_links
from rllib_m4mr.envs.delivery.dispatch import Dispatcher
from rllib_m4mr.envs.delivery.features import FEATURES, arc_features, classical_forecast
from rllib_m4mr.envs.delivery.history import MAX_USE, History
from rllib_m4mr.envs.delivery.ledger import StreamState
from rllib_m4mr.envs.delivery.prices import priced_arcs
from rllib_m4mr.envs.delivery.random_streams import random_streams
from rllib_m4mr.envs.delivery.trace import Trace
from rllib_m4mr.envs.delivery.tree_search import receivers_beyond, tree_cost
from rllib_m4mr.envs.errors import InputError

CANDIDATES, WAYS_SHOWN = 3, 24
REWARD_UNITS = 10.0


class DeliveryEnv(gymnasium.Env[Arrays, int]):
    """Random streams run over a stretch of a trace. Each `step` chooses one stream's tree.

    An episode is `episode_steps` steps of one of `traces`, with its load multiplied by a draw from
    `load_range`. At each of them every running stream is reviewed in turn, with its own traffic
    taken off; or only `reviews_each_step` of them, while the others keep their trees or take the
    classical router's. The episode is then truncated.

    Actions: 0 keeps the tree, 1 takes the cheapest at the classical prices, and 2 the one with
    the fewest links. `action_mask` forbids keeping a tree that the stream lacks, and a tree that
    repeats an earlier one. A forbidden action takes the first allowed one.

    The observation is of 24 ways: those that the trees use, fullest first, and then others at
    random, or zeros if the network has fewer.

    - `history` (24, 64): each way's past, before this step. See `features.py`.
    - `traffic` (24, 3): the other streams' rate and this one's as shares of the way's capacity,
      and what the others' receivers beyond the way want, in units of this stream's rate.
    - `beyond` (3, 24): how many of this stream's receivers each tree has beyond each way.

    The reward is −10 × the traffic that the tree then causes to be lost at this step, its own
    and the others', in units of its rate and added up way by way; less `move_cost` for a move.
    `info["use"]` is the background load that came on the ways shown, as a share of capacity, for
    supervised learning. `info["tree"]` is the tree taken.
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
        if not self._traces or not all(isinstance(each, Trace) for each in self._traces):
            raise InputError("Give the environment a Trace, or a list of them.")
        if episode_steps < 1 or not 0 <= load_range[0] <= load_range[1]:
            raise InputError("Give episode_steps of 1 or more, and load_range as (least, most).")
        self._episode_steps, self._load_range, self._move_cost = (
            episode_steps,
            load_range,
            move_cost,
        )
        if reviews_each_step is not None and reviews_each_step < 1:
            raise InputError("Give reviews_each_step of 1 or more.")
        self._reviews_each_step = reviews_each_step
        self.observation_space, self.action_space = observation_space(), spaces.Discrete(CANDIDATES)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Arrays, dict[str, Any]]:
        super().reset(seed=seed)
        for _ in range(100):
            self._reviews = self._episode(self.np_random)
            if self._offer_next():
                return self._observation, {}
        raise InputError("No stream can run on these traces. Give ones with working links.")

    def step(self, action: int) -> tuple[Arrays, float, bool, bool, dict[str, Any]]:
        if not self.action_space.contains(action):
            raise InputError(f"{action!r} is not valid. Give an action from 0 to {CANDIDATES - 1}.")
        job, ledger, mask = self._job, self._dispatcher.ledger, self._observation["action_mask"]
        if job.tree is not None:
            raise InputError("The episode has ended. Call reset.")
        chosen = action if mask[action] else int(mask.argmax())
        tree, zeros = self._trees[chosen], np.zeros(len(self._use))
        hindsight = ledger.outlook._replace(forecast=self._use[:, None], reach=zeros, base=zeros)
        sent = ledger.sent_mbps, ledger.wanted_mbps, float(job.stream.rate_mbps)
        costs = ledger.bounded(job, *priced_arcs(hindsight, np.ones(1), *sent))
        reward = -REWARD_UNITS * tree_cost(ledger.arcs, costs, job.served, tree)
        reward -= self._move_cost * bool(mask[0] and chosen)
        ledger.put(job, tree)
        links = as_links(self._dispatcher.topology, tree)
        info = {"use": _padded(self._use[self._shown]), "tree": links}
        ended = not self._offer_next()
        observation = {name: values.copy() for name, values in self._observation.items()}
        return observation, reward, False, ended, info

    def _episode(self, rng: np.random.Generator) -> Iterator[StreamState]:
        lengths = np.array([len(each) for each in self._traces])
        trace = self._traces[rng.choice(len(lengths), p=lengths / lengths.sum())]
        # Stretches may be cut short by either end, so that the ends are seen as often as the rest.
        first = int(rng.integers(-self._episode_steps // 2, len(trace) - 1))
        trace = trace[max(0, first) : max(1, first + self._episode_steps)]
        load, history = rng.uniform(*self._load_range), History(trace.load_mbps.shape[1])
        self._dispatcher = Dispatcher(trace.topology)
        every = [
            StreamState.of(each, trace.topology) for each in random_streams(trace, rng, None, 0)
        ]
        for step in range(len(trace)):
            conditions, load_mbps = trace.conditions(step), load * trace.load_mbps[step]
            jobs, self._features = (
                [j for j in every if j.stream.runs_at(step)],
                arc_features(history),
            )
            self._dispatcher.begin(jobs, conditions, classical_forecast(self._features))
            self._use = np.minimum(load_mbps / np.maximum(conditions.capacity_mbps, 1e-9), MAX_USE)
            jobs = [jobs[at] for at in rng.permutation(len(jobs)) if len(jobs[at].served)]
            reviewed = jobs[: self._reviews_each_step]
            for job in jobs[len(reviewed) :]:
                if job.tree is None:
                    self._dispatcher.place(job)
            yield from reviewed
            history.add(load_mbps, conditions.capacity_mbps, conditions.up)

    def _offer_next(self) -> bool:
        if (job := next(self._reviews, None)) is None:
            return False
        self._job, ledger = job, self._dispatcher.ledger
        present = None if job.tree is None else ledger.take(job)
        idle = ledger.bounded(job, ledger.outlook.base, ledger.outlook.loss)
        cheapest = ledger.cheapest(job, ledger.costs(job), present)[0]
        self._trees = [cheapest if present is None else present, cheapest]
        self._trees.append(ledger.cheapest(job, idle)[0])
        offered = [present, *self._trees[1:]]
        keys = [None if tree is None else tree.tobytes() for tree in offered]
        mask = [key is not None and keys.index(key) == at for at, key in enumerate(keys)]
        self._observation = self._observe(job) | {"action_mask": np.array(mask, np.int8)}
        return True

    def _observe(self, job: StreamState) -> Arrays:
        ledger, rate_mbps = self._dispatcher.ledger, job.stream.rate_mbps
        beyond = np.zeros((CANDIDATES, len(self._use)))
        for row, tree in zip(beyond, self._trees, strict=True):
            row[tree[tree >= 0]] = receivers_beyond(ledger.arcs, job.served, tree)[tree >= 0]
        room = np.maximum(ledger.outlook.capacity_mbps, 1e-9)
        traffic = np.array(
            [ledger.sent_mbps / room, rate_mbps / room, ledger.wanted_mbps / rate_mbps]
        )
        used, up = beyond.any(axis=0), np.flatnonzero(ledger.outlook.base < np.inf)
        fullness = 1 + ledger.outlook.forecast[:, -2] + traffic[0] + traffic[1]
        merit = np.where(used, fullness, self.np_random.random(len(room)))
        self._shown: Ints = up[np.argsort(-merit[up], kind="stable")[:WAYS_SHOWN]]
        return {
            "history": _padded(self._features[self._shown]),
            "traffic": _padded(traffic.T[self._shown]),
            "beyond": _padded(beyond.T[self._shown]).T.copy(),
        }


def observation_space() -> spaces.Dict:
    shapes = {"history": (WAYS_SHOWN, FEATURES), "traffic": (WAYS_SHOWN, 3)}
    shapes["beyond"] = (CANDIDATES, WAYS_SHOWN)
    most = float(np.finfo(np.float32).max)
    boxes: dict[str, spaces.Space[Any]] = {
        name: spaces.Box(-most, most, shape) for name, shape in shapes.items()
    }
    return spaces.Dict(boxes | {"action_mask": spaces.MultiBinary(CANDIDATES)})


def _padded(rows: Floats) -> Floats:
    padded = np.zeros((WAYS_SHOWN, *rows.shape[1:]), np.float32)
    padded[: len(rows)] = rows
    return padded
