"""The compiled searches behind `local-search`, `refined` and `exact`.

| Module | Job |
|---|---|
| `spanning` | A first tree, by Prim's algorithm, and the value of a tree |
| `reconnection` | The best path between two pieces of a tree |
| `exchange` | Local search that replaces one key path at a time |
| `rebuilding` | Local search that regrows all that lies below a fork |
| `delay_repair` | Bringing a tree within a bound on delay |
| `steiner` | The exact dynamic programme |
| `budget` | The limit on a search's work |

All hold a tree as a `parent_link` array. `envs.kernels.search_request` defines the words gain,
width, cost, delivery, price and value. `envs.kernels.trees` defines fork, key node and key path.
"""
