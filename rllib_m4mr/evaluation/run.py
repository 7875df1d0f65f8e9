"""An evaluation from start to finish: check, route, and write the results."""

import os
from collections.abc import Sequence
from pathlib import Path

from rllib_m4mr.collectors.files.assumptions import warn
from rllib_m4mr.collectors.files.atomic import check_folder
from rllib_m4mr.collectors.formats.requests import read_requests
from rllib_m4mr.collectors.formats.snapshot_files import as_snapshots
from rllib_m4mr.envs import EQUAL_WEIGHTS, Group, InputError, Snapshot, Weights
from rllib_m4mr.envs.errors import counted
from rllib_m4mr.evaluation.contest import compare_routers, show_weights
from rllib_m4mr.evaluation.requests import Chosen, one_group, random_groups
from rllib_m4mr.evaluation.results import Evaluation
from rllib_m4mr.routing import Policy, load_policy


def evaluate(
    snapshots: str | Path | Sequence[Snapshot],
    *,
    policy: Policy | str | os.PathLike[str] | None = None,
    methods: str | Sequence[str] | None = None,
    group: Group | None = None,
    requests: str | Path | None = None,
    groups: int | None = None,
    group_size: int | str | None = None,
    seed: int = 0,
    weights: str | Sequence[float] = EQUAL_WEIGHTS,
    exact: bool = True,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Evaluation:
    """Runs `methods`, by default all of them, and writes the results to `out` if it is given.

    They route `group` on every snapshot, or a file of `requests`, or `groups` random groups on
    each snapshot with `group_size` receivers (3, or "2-5"). With none of those, a policy trained
    for one group gets that group, and otherwise the groups are random. Without `exact`, regret
    is against the best tree found, which is far quicker for large groups.
    """
    random = groups is not None or group_size is not None
    if (group is not None) + (requests is not None) + random > 1:
        raise InputError(
            "Give only one of: --source and --receivers, --requests, or --groups and --group-size."
        )
    weights = Weights.parse(weights)
    if isinstance(methods, str):
        methods = [name.strip() for name in methods.split(",") if name.strip()]
    if policy is not None and not isinstance(policy, Policy):
        policy = load_policy(policy)
    if out is not None:
        from rllib_m4mr.evaluation.report import CONTENTS, write_results

        check_folder(Path(out), CONTENTS, overwrite)
    name = Path(snapshots).name if isinstance(snapshots, str | Path) else ""
    snapshots = as_snapshots(snapshots)
    if not snapshots:
        raise InputError("There are no snapshots to evaluate. Give at least one.")
    name = name or snapshots[0].topology.name
    origin = f"{name}: " if name else ""
    if group is None and policy is not None and not random:
        group = policy.manifest.group
    if requests is not None:
        asked = read_requests(Path(requests), snapshots)
        if any(terms for _, terms in asked):
            warn(
                f"{requests}: an evaluation compares scores, and leaves out rates and delay bounds."
            )
        chosen = Chosen([request for request, _ in asked], f"from {Path(requests).name}")
    elif group is None:
        chosen = random_groups(snapshots, groups, group_size, seed)
    else:
        try:
            chosen = one_group(snapshots, group)
        except InputError as error:
            raise InputError(f"{origin}{error}") from error
    description = (
        f"{origin}{counted(len(chosen.requests), 'request')} on "
        f"{counted(len({snapshot for snapshot, _ in chosen.requests}), 'snapshot')}; "
        f"{chosen.description}; weights {show_weights(weights)}."
    )
    result = compare_routers(
        chosen.requests, methods, policy, weights, description, chosen.notes, exact
    )
    if out is not None:
        write_results(result, Path(out), overwrite)
    return result
