"""Makes `python -m rllib_m4mr` the same as `m4mr`."""

from rllib_m4mr.cli import main

main()
