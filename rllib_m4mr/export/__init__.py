"""From a checkpoint to a policy file."""

from rllib_m4mr.export.exporter import export_policy

__all__ = ["export_policy"]
