r"""Two objectives of your own. Each takes a snapshot and a pruned tree, and higher is better.

`energy.csv` is the paper's network, with a made-up power in watts for each link. To train for the
least energy, and compare the result with the packaged policy, run these commands from this folder:

    m4mr simulate energy.csv --count 50 --seed 1 --out test.csv
    m4mr train energy.yaml --topology energy.csv --out run
    m4mr evaluate test.csv --objective objectives:low_energy --out report \
        --policy run/policy.m4mr --policy packaged
"""


def few_links(snapshot, tree):
    """Prefers the tree with the fewest links."""
    return -len(tree.links)


def low_energy(snapshot, tree):
    """Prefers the tree whose links draw the least power."""
    return -snapshot.link_values("energy", tree).sum()
