"""An evaluation from start to finish: check the input, route, and write the results."""

from collections.abc import Sequence
from pathlib import Path

from rllib_m4mr.collectors.files.assumptions import warn
from rllib_m4mr.collectors.files.atomic import check_output_folder
from rllib_m4mr.collectors.formats.requests import read_requests
from rllib_m4mr.collectors.formats.snapshot_files import as_snapshots
from rllib_m4mr.envs import EQUAL_WEIGHTS, Group, InputError, Snapshot, Weights
from rllib_m4mr.envs.errors import counted
from rllib_m4mr.envs.problem.objective import Objective, ObjectiveFunction
from rllib_m4mr.evaluation.comparison import compare_routers, format_weights
from rllib_m4mr.evaluation.entries import Method, PolicySource, as_method_list, load_policies
from rllib_m4mr.evaluation.requests import (
    RequestSelection,
    select_one_group,
    select_random_groups,
)
from rllib_m4mr.evaluation.results import Evaluation
from rllib_m4mr.routing import Policy


def evaluate(
    snapshots: str | Path | Sequence[Snapshot],
    *,
    policy: PolicySource | Sequence[PolicySource] | None = None,
    methods: Method | Sequence[Method] | None = None,
    group: Group | None = None,
    requests: str | Path | None = None,
    groups: int | None = None,
    group_size: int | str | None = None,
    seed: int = 0,
    weights: str | Sequence[float] = EQUAL_WEIGHTS,
    objective: str | ObjectiveFunction | None = None,
    exact: bool = True,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Evaluation:
    """Runs routers on the same requests, and measures how far each is from the best tree.

    Choose the requests in one of three ways: with `group`, with `requests`, or with `groups` and
    `group_size`. With none of those, a policy that was trained for one group gets that group, and
    otherwise the groups are random.

    Args:
        snapshots: The link states to route on, or a file or folder of them.
        policy: The policy for the routers that use one, or its file. The default is `packaged`.
            Give a list to compare several: each gets rows such as `policy (NAME)`.
        methods: The routers' names, as a list or separated by commas. The list may also hold
            `Router` objects, whose rows take their classes' names. The default is every method.
        group: One group to route on every snapshot. Snapshots that cut it are left out.
        requests: A JSON Lines file of requests, as for `m4mr route`.
        groups: How many random groups to route on each snapshot. The default is 4.
        group_size: The receivers in a random group: a number such as 3, or a range. The default
            is "2-5".
        seed: Fixes the random groups.
        weights: The score's weights for bandwidth, delay and loss.
        objective: A function `(snapshot, tree) -> float`, or its `module:name`, that takes the
            score's place. Higher is better. Regret is then against the best tree found.
        exact: Whether to find the optimum. Without it, regret is against the best tree found,
            which is far quicker for large groups.
        out: A folder for the results as JSON, CSV and an HTML report. By default no file is
            written.
        overwrite: Whether to replace results that `out` already holds.

    Returns:
        Each method's trees, and its means over them.

    Raises:
        InputError: If the arguments conflict or are out of range, a file can't be read, or `out`
            can't take the results.

    Example:
        >>> import rllib_m4mr as m4mr
        >>> snapshots = m4mr.simulate("paper", 3)
        >>> group = m4mr.Group("12", ["2", "4", "11"])
        >>> result = m4mr.evaluate(snapshots, methods="spt,exact", group=group)
        >>> result.summary["exact"].regret
        0.0
        >>> len(result.outcomes["spt"])
        3
    """
    wants_random_groups = groups is not None or group_size is not None
    request_options = [group is not None, requests is not None, wants_random_groups]
    if request_options.count(True) > 1:
        raise InputError(
            "Give only one of: --source and --receivers, --requests, or --groups and --group-size."
        )
    weights = Weights.parse(weights)
    policies = load_policies(policy)
    own_objective = None if objective is None else Objective(objective)
    if out is not None:
        # Imported only when needed, since it loads Matplotlib.
        from rllib_m4mr.evaluation.report import RESULT_FILES, write_results

        check_output_folder(Path(out), RESULT_FILES, overwrite)
    snapshots, name = _load_snapshots(snapshots)
    prefix = f"{name}: " if name else ""

    if group is None and not wants_random_groups:
        group = _trained_group(policies)
    if requests is not None:
        selection = _select_from_file(requests, snapshots)
    elif group is None:
        selection = select_random_groups(snapshots, groups, group_size, seed)
    else:
        try:
            selection = select_one_group(snapshots, group)
        except InputError as error:
            raise InputError(f"{prefix}{error}") from error

    description = prefix + _describe(selection, weights, own_objective)
    evaluation = compare_routers(
        selection.requests,
        as_method_list(methods),
        policies,
        weights,
        description,
        selection.notes,
        exact,
        own_objective,
    )
    if out is not None:
        write_results(evaluation, Path(out), overwrite)
    return evaluation


def _load_snapshots(source: str | Path | Sequence[Snapshot]) -> tuple[Sequence[Snapshot], str]:
    """Returns the snapshots, and the name of their file or else of their topology."""
    snapshots = as_snapshots(source)
    if not snapshots:
        raise InputError("There are no snapshots to evaluate. Give at least one.")
    file_name = Path(source).name if isinstance(source, str | Path) else ""
    return snapshots, file_name or snapshots[0].topology.name


def _trained_group(policies: Sequence[Policy]) -> Group | None:
    """Returns the group that those policies which have one were trained for, if they agree."""
    groups = [policy.manifest.group for policy in policies if policy.manifest.group]
    members = {(group.source, frozenset(group.receivers)) for group in groups}
    return groups[0] if len(members) == 1 else None


def _select_from_file(path: str | Path, snapshots: Sequence[Snapshot]) -> RequestSelection:
    requests_with_terms = read_requests(Path(path), snapshots)
    if any(terms for _, terms in requests_with_terms):
        warn(f"{path}: an evaluation compares scores, and leaves out rates and delay bounds.")
    requests = [request for request, _ in requests_with_terms]
    return RequestSelection(requests, f"from {Path(path).name}")


def _describe(selection: RequestSelection, weights: Weights, objective: Objective | None) -> str:
    measured = f"objective {objective.name}" if objective else f"weights {format_weights(weights)}"
    snapshots = {snapshot for snapshot, _ in selection.requests}
    return (
        f"{counted(len(selection.requests), 'request')} on {counted(len(snapshots), 'snapshot')}; "
        f"{selection.description}; {measured}."
    )
