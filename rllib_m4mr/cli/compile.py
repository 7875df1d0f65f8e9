"""`m4mr compile`: filling Numba's cache ahead of time."""

import typer


def compile_searches() -> None:
    """Compile the routing code now, so that no later command waits for it.

    This fills Numba's cache. It is useful when building a container image.
    """
    from rllib_m4mr.collectors import simulate, simulate_trace
    from rllib_m4mr.controller.router_process.planning import StreamPlanner
    from rllib_m4mr.delivery import replay
    from rllib_m4mr.envs import InputError, compiled
    from rllib_m4mr.routing import METHODS
    from rllib_m4mr.routing.first_use import compile_routers

    if not compiled.can_cache():
        raise InputError("No folder can hold the result. Set NUMBA_CACHE_DIR to one that can.")
    # Numba compiles a function on its first call, so run a tiny example of each kind of work.
    compile_routers(list(METHODS), with_terms=True)
    simulate("paper", 1)
    replay(simulate_trace("paper", 8))
    StreamPlanner(None).warm_up()
    typer.echo("The searches are compiled.")
