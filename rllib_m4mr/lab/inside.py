"""The first process of the lab's namespaces. `sandbox.run_lab` starts it."""

import json
import os
import sys
import threading
import traceback
from pathlib import Path
from typing import Any, TextIO

from rllib_m4mr.envs import InputError
from rllib_m4mr.lab.plan import LabError, Plan
from rllib_m4mr.lab.programs import run

# An empty folder outside. Each lab mounts its own memory file system on it.
FOLDER = Path("/run/m4mr-lab")


def main() -> None:
    if os.getpid() != 1:
        sys.exit("This runs only in the lab's namespaces. Use `m4mr lab`.")
    lifeline = os.fdopen(int(sys.argv[1]))
    request = lifeline.readline()
    threading.Thread(target=_end_with, args=[lifeline], daemon=True).start()
    # Whatever libraries and programs print must not mix with the report.
    report = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    outcome: dict[str, Any]
    try:
        outcome = {"report": play_here(Plan.model_validate_json(request))}
    except (InputError, LabError) as error:
        outcome = {"error": str(error), "bad_input": isinstance(error, InputError)}
    except Exception:
        outcome = {"error": traceback.format_exc(), "bad_input": False}
    print(json.dumps(outcome), file=report, flush=True)
    os._exit(0)


def _end_with(lifeline: TextIO) -> None:
    lifeline.read()
    os._exit(1)


def play_here(plan: Plan) -> dict[str, Any]:
    from rllib_m4mr.lab.scenarios import play

    FOLDER.mkdir(exist_ok=True)
    run("mount", "-t", "tmpfs", "-o", "mode=700", "m4mr-lab", FOLDER)
    run("ip", "link", "set", "lo", "up")
    for name in ("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR", "TMPDIR"):
        os.environ[name] = str(FOLDER)
    return play(plan, FOLDER)


if __name__ == "__main__":
    main()
