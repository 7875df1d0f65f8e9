"""Sweeps a grid of settings on Ray Tune. The same as `m4mr sweep`; `--help` lists the options."""

import sys

from rllib_m4mr.cli import main

if __name__ == "__main__":
    main(["sweep", *sys.argv[1:]])
