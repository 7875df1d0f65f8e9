"""Compiled code over arrays: growing trees, observing them, and the parts that searches share.

| Modules | Job |
|---|---|
| `heap`, `adjacency`, `trees`, `path_table` | Data structures and algorithms for every search |
| `search_request` | A routing request, with the score restated link by link |
| `bank`, `growth` | Batches of snapshots, and of trees that grow a link at a time |
| `matrices` | The `matrices` observation |
| `lookahead`, `path_actions` | Growing a tree a whole path at a time |
| `whole_paths` | The `paths` observation |
"""
