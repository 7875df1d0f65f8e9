"""Where to draw each node of a topology.

A topology without positions is laid out so that distances follow hop counts. Classical
multidimensional scaling gives a first layout, in O(n³) time for n nodes. Stress majorisation then
improves it, in O(n²) time a round. NetworkX's Kamada-Kawai layout has the same aim, but crushes a
network that is in pieces.
"""

from functools import lru_cache

import numpy as np
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from rllib_m4mr.envs import Topology
from rllib_m4mr.envs.arrays import Floats

MAJORISATION_ROUNDS = 80
# The share of each round's step that is taken. A whole step can swing to and fro.
STEP_SHARE = 0.9
# Noise, in hops, that parts nodes which would otherwise be drawn on the same spot.
JITTER = 0.05


def node_positions(topology: Topology) -> Floats:
    """Returns each node's x and y: the topology's own if they are usable, or else computed."""
    if all(node in topology.positions for node in topology.nodes):
        positions = np.array([topology.positions[node] for node in topology.nodes], dtype=float)
        if np.isfinite(positions).all() and np.ptp(positions, axis=0).any():
            return positions
    return _layout_by_hops(topology)


@lru_cache(maxsize=4)
def _layout_by_hops(topology: Topology) -> Floats:
    node_count = len(topology.nodes)
    if node_count < 3:
        return np.eye(node_count, 2)
    hops = _hop_counts(topology)
    positions = _classical_scaling(hops)
    positions += np.random.default_rng(0).normal(0, JITTER, positions.shape)
    _reduce_stress(positions, hops)
    return positions


def _hop_counts(topology: Topology) -> Floats:
    """Returns the hops between each two nodes. With no path, it is one more than the most."""
    node_count = len(topology.nodes)
    adjacent = np.zeros((node_count, node_count))
    u, v = topology.ends.T
    adjacent[u, v] = 1
    hops = shortest_path(adjacent, directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    return hops


def _classical_scaling(hops: Floats) -> Floats:
    """Projects the nodes on the two main axes of their doubly centred squared distances."""
    centred = hops**2 - (hops**2).mean(axis=0)
    gram = (centred.mean(axis=1, keepdims=True) - centred) / 2
    eigenvalues, eigenvectors = np.linalg.eigh(gram)
    largest_two = [-1, -2]  # The eigenvalues come in rising order.
    return eigenvectors[:, largest_two] * np.sqrt(np.abs(eigenvalues[largest_two]))


def _reduce_stress(positions: Floats, hops: Floats) -> None:
    """Moves the nodes, in place, to bring their distances nearer to their hop counts."""
    attraction = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    total_attraction = attraction.sum(axis=1, keepdims=True)
    for _ in range(MAJORISATION_ROUNDS):
        distances = np.maximum(cdist(positions, positions), 1e-9)
        repulsion = attraction * hops / distances
        total_repulsion = repulsion.sum(axis=1, keepdims=True)
        weighted_sum = (attraction - repulsion) @ positions + total_repulsion * positions
        targets = weighted_sum / total_attraction
        positions += STEP_SHARE * (targets - positions)
