import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from support.needs import need

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("M4MR_REFERENCE_DATA")
    need(folder, "Set M4MR_REFERENCE_DATA to the folder of reference data (docs/contributing.md).")
    return Path(folder)
