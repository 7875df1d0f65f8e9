"""The policy file: a zip archive of a manifest and an ONNX network. No part of it is code."""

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
MANIFEST_NAME, NETWORK_NAME = "manifest.json", "network.onnx"
# The paper's network takes 12 MB on 14 nodes and 1.2 GB on 100.
MAX_BYTES = {MANIFEST_NAME: 16 * 2**20, NETWORK_NAME: 2**31}
# Weights hardly compress, so an entry that unpacks to far more than the archive is no network.
MAX_EXPANSION = 100


class Policy:
    """A trained Q-network and what it was trained on."""

    def __init__(self, manifest: Manifest, network: bytes, origin: str = "The policy") -> None:
        self.manifest, self.origin = manifest, origin
        self.network = network
        try:
            self._session = onnx_session(network)
            self._input_names = [given.name for given in self._session.get_inputs()]
            self._try_out()
        except Exception as error:  # ONNX Runtime's errors share no other base class.
            raise InputError(
                f"{origin} holds a network that does not run ({error}). Export it again."
            ) from None

    def __reduce__(self) -> tuple[type["Policy"], tuple[Manifest, bytes, str]]:
        return type(self), (self.manifest, self.network, self.origin)

    def q_values(self, observations: Observations) -> Floats:
        return self._session.run(None, {name: observations[name] for name in self._input_names})[0]

    def forecast(self, features: Floats) -> Floats:
        """Of a policy for streams: each way's next use, from its row of features."""
        return self.q_values({"history": features})

    def fitted(self, snapshot: Snapshot) -> Snapshot:
        """The snapshot in the order that the network expects. Raises for another topology."""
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
        archive = io.BytesIO()
        with zipfile.ZipFile(archive, "w") as entries:
            # A bare ZipInfo has a fixed date, so one network always gives one file.
            entries.writestr(
                zipfile.ZipInfo(MANIFEST_NAME), self.manifest.model_dump_json(indent=1)
            )
            entries.writestr(zipfile.ZipInfo(NETWORK_NAME), self.network)
        return archive.getvalue()

    def _try_out(self) -> None:
        if self.manifest.for_streams:
            from rllib_m4mr.envs.delivery.features import example_features
            from rllib_m4mr.envs.delivery.history import BIN_PROBABILITIES

            forecast = self.forecast(features := example_features())
            if (
                forecast.shape != (len(features), len(BIN_PROBABILITIES))
                or not np.isfinite(forecast).all()
            ):
                raise ValueError("it does not give each link a finite forecast")
            return
        observer, states = example_starts(self.manifest, 1)
        q_values = self.q_values(observer.observe(states))
        if q_values.shape != (1, observer.action_count) or not np.isfinite(q_values).all():
            raise ValueError("it does not give each action a finite Q value")


def onnx_session(network: bytes) -> Any:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    # The batches are tiny, and the controller shares its cores.
    options.intra_op_num_threads = 1
    # A graph has new sizes at every step, and a plan would be made and kept for each.
    options.enable_mem_pattern = False
    options.log_severity_level = 4
    return onnxruntime.InferenceSession(network, options, ["CPUExecutionProvider"])


def load_policy(path: str | os.PathLike[str]) -> Policy:
    """Opens an exported policy file."""
    if Path(path).is_dir():
        raise InputError(
            f"{path} is a folder, not a policy file. For a checkpoint, run `m4mr export` on it."
        )
    try:
        with zipfile.ZipFile(path) as archive:
            manifest = Manifest.parse(_read(archive, MANIFEST_NAME, path), str(path))
            network = _read(archive, NETWORK_NAME, path)
    except InputError:
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"Can't read the policy {path}: {error.strerror}.") from None
    except (zipfile.BadZipFile, zlib.error, KeyError, EOFError, OSError, RuntimeError, ValueError):
        raise InputError(
            f"{path} is not a whole policy file: it is truncated, damaged or something else. "
            "Copy or export it again."
        ) from None
    return Policy(manifest, network, str(path))


@cache
def packaged_policy() -> Policy:
    """The graph policy that comes with the package, for any network, group and weights."""
    return load_policy(PACKAGED_POLICY)


@cache
def packaged_delivery_policy() -> Policy:
    """The policy for streams that comes with the package, for any network."""
    return load_policy(PACKAGED_DELIVERY_POLICY)


def _read(archive: zipfile.ZipFile, name: str, path: str | os.PathLike[str]) -> bytes:
    entry = archive.getinfo(name)
    # The other methods unpack without a bound on each read.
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
