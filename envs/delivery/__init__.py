"""Streams over time: forecasting load, pricing arcs, choosing trees, and their environment.

An *arc* is one direction of a link. Its *use* is its load divided by its capacity. In the order
in which one step uses them:

- `trace` and `stream`: the background load, and the streams to carry.
- `forecasting`: each arc's past use, the forecast of its next, and the price that follows.
- `ledger`: which streams are booked on which arcs.
- `search`: what a tree costs at those prices, and the cheapest one.
- `admission`: making space for a reserved stream.
- `dispatch`: giving every stream its tree, with all of the above.
- `losses`: what the streams then lose, under the load that came.
- `link_state`: the snapshot that such a load makes.
- `choices` and `environment`: the same choice of trees as a Gymnasium environment.
"""
