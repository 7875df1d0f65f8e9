"""The policy file: a zip archive of a manifest and an ONNX model. No part of it is code."""

import io
import os
import zipfile
import zlib
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from rllib_m4mr.envs import InputError, Snapshot
from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.tree_env.observations import Observations
from rllib_m4mr.routing.manifest import Manifest
from rllib_m4mr.routing.starts import example_starts

# Otherwise ONNX Runtime reports to its vendor and keeps a device id. It reads this on import.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

PACKAGED_POLICY = Path(__file__).with_name("packaged.m4mr")
PACKAGED_DELIVERY_POLICY = Path(__file__).with_name("packaged-delivery.m4mr")

# The archive's two entries.
MANIFEST_NAME = "manifest.json"
MODEL_NAME = "network.onnx"
# The paper's model takes 12 MB on 14 nodes and 1.2 GB on 100.
MAX_BYTES = {MANIFEST_NAME: 16 * 2**20, MODEL_NAME: 2**31}
# Weights hardly compress, so an entry that unpacks to far more than the archive is no model.
MAX_EXPANSION = 100

_LOG_ONLY_FATAL = 4  # One of ONNX Runtime's levels.


class Policy:
    """A trained model, ready to run, and a record of what it was trained on.

    `load_policy` reads one from a file. A policy for snapshots grows trees, for the methods
    `policy` and `refined`. A policy for streams forecasts load, for the method `learned`. Each
    argument becomes an attribute.

    Args:
        manifest: What the model takes as input, and what it was trained on.
        network: The model, as the bytes of an ONNX file.
        origin: What messages call the policy, such as its path.

    Raises:
        InputError: If the model does not load, or does not give finite values on an example.
    """

    def __init__(self, manifest: Manifest, network: bytes, origin: str = "The policy") -> None:
        self.manifest = manifest
        self.origin = origin
        self.network = network
        try:
            self._session = onnx_session(network)
            self._input_names = [model_input.name for model_input in self._session.get_inputs()]
            if manifest.for_streams:
                self._check_forecast()
            else:
                self._check_q_values()
        except Exception as error:  # ONNX Runtime's errors share no other base class.
            raise InputError(
                f"{origin} holds a model that does not run ({error}). Export it again."
            ) from None

    def __reduce__(self) -> tuple[type["Policy"], tuple[Manifest, bytes, str]]:
        # An ONNX Runtime session can't be pickled, so a copy makes its own.
        return type(self), (self.manifest, self.network, self.origin)

    def q_values(self, observations: Observations) -> Floats:
        """Runs the model.

        Args:
            observations: A batch of observations, as arrays by name. Those that the model does not
                take are ignored.

        Returns:
            The Q value of every action, shape (batch, actions), without any masking.
        """
        inputs = {name: observations[name] for name in self._input_names}
        outputs = self._session.run(None, inputs)
        return outputs[0]

    def forecast(self, features: Floats) -> Floats:
        """Forecasts the load on each arc, or direction of a link. For a policy for streams only.

        Args:
            features: A summary of each arc's past, shape (arcs, 64), as float32.

        Returns:
            Twelve possible values of each arc's next load, as shares of its capacity.
        """
        return self.q_values({"history": features})

    def fitted(self, snapshot: Snapshot) -> Snapshot:
        """Puts a snapshot's nodes and links in the order that the model expects.

        Args:
            snapshot: The state of the links.

        Returns:
            The same readings on the topology that the model is tied to, if it is tied to one.

        Raises:
            InputError: If the snapshot has a working link that this topology lacks, or it lacks a
                link attribute that the policy reads.
        """
        for name in self.manifest.needed_attributes:
            try:
                snapshot.attribute(name)
            except InputError as error:
                raise InputError(f"{self.origin} reads a link attribute. {error}") from None
        topology = self.manifest.topology
        if topology is None or topology == snapshot.topology:
            return snapshot
        for u, v, *_ in snapshot.readings():
            if (u, v) not in topology.link_index:
                raise InputError(
                    f"{self.origin} was trained on another topology ({len(topology.nodes)} nodes, "
                    f"{len(topology.links)} links), which lacks link {u}-{v} of snapshot "
                    f"{snapshot.label!r}. Train a policy on this network, or use another method."
                )
        return snapshot.on(topology)

    def to_bytes(self) -> bytes:
        """Returns the contents of a policy file, which `load_policy` can read."""
        archive = io.BytesIO()
        with zipfile.ZipFile(archive, "w") as entries:
            # A bare ZipInfo has a fixed date, so one model always gives one file.
            entries.writestr(
                zipfile.ZipInfo(MANIFEST_NAME), self.manifest.model_dump_json(indent=1)
            )
            entries.writestr(zipfile.ZipInfo(MODEL_NAME), self.network)
        return archive.getvalue()

    def _check_forecast(self) -> None:
        from rllib_m4mr.envs.delivery.forecasting.features import example_features
        from rllib_m4mr.envs.delivery.forecasting.history import BIN_PROBABILITIES

        features = example_features()
        forecast = self.forecast(features)
        expected_shape = (len(features), len(BIN_PROBABILITIES))
        if forecast.shape != expected_shape or not np.isfinite(forecast).all():
            raise ValueError("it does not give each link a finite forecast")

    def _check_q_values(self) -> None:
        observer, states = example_starts(self.manifest, 1)
        q_values = self.q_values(observer.observe(states))
        if q_values.shape != (1, observer.action_count) or not np.isfinite(q_values).all():
            raise ValueError("it does not give each action a finite Q value")


def onnx_session(model: bytes) -> Any:
    """Returns an ONNX Runtime session that runs `model`, an ONNX file's bytes, on one thread."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    # The batches are tiny, and the controller shares its cores.
    options.intra_op_num_threads = 1
    # A graph has new sizes at every step, and a plan would be made and kept for each.
    options.enable_mem_pattern = False
    options.log_severity_level = _LOG_ONLY_FATAL
    return onnxruntime.InferenceSession(model, options, ["CPUExecutionProvider"])


def load_policy(path: str | os.PathLike[str]) -> Policy:
    """Opens an exported policy file. The file holds no code, so opening it runs none.

    Args:
        path: A `.m4mr` file, as training and `export_policy` write.

    Returns:
        The policy, for `make_router`, `evaluate` or `replay`.

    Raises:
        InputError: If the file is missing, damaged or too large, is in a newer format, or holds a
            model that does not run.
    """
    if Path(path).is_dir():
        raise InputError(
            f"{path} is a folder, not a policy file. For a checkpoint, run `m4mr export` on it."
        )
    try:
        with zipfile.ZipFile(path) as archive:
            manifest = Manifest.parse(_read_entry(archive, MANIFEST_NAME, path), str(path))
            model = _read_entry(archive, MODEL_NAME, path)
    except InputError:
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"Can't read the policy {path}: {error.strerror}.") from None
    except (zipfile.BadZipFile, zlib.error, KeyError, EOFError, OSError, RuntimeError, ValueError):
        raise InputError(
            f"{path} is not a whole policy file: it is truncated, damaged or something else. "
            "Copy or export it again."
        ) from None
    return Policy(manifest, model, str(path))


@cache
def packaged_policy() -> Policy:
    """Returns the graph policy that comes with the package, for any network, group and weights."""
    return load_policy(PACKAGED_POLICY)


@cache
def packaged_delivery_policy() -> Policy:
    """Returns the policy for streams that comes with the package, for any network."""
    return load_policy(PACKAGED_DELIVERY_POLICY)


def _read_entry(archive: zipfile.ZipFile, name: str, path: str | os.PathLike[str]) -> bytes:
    """Unpacks one entry, unless it is so large that it could exhaust the memory."""
    entry = archive.getinfo(name)
    # Other kinds of compression unpack without a bound on each read.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise zipfile.BadZipFile
    limit = min(MAX_BYTES[name], MAX_EXPANSION * Path(path).stat().st_size)
    if entry.file_size > limit:
        raise InputError(
            f"{path}: {name} unpacks to {entry.file_size:,} bytes, past the limit of {limit:,}. "
            "Export the policy again."
        )
    with archive.open(entry) as content:
        return content.read(entry.file_size + 1)
