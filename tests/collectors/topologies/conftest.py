import json

import pytest

from support.topology_files import CASES


@pytest.fixture
def file(tmp_path):
    """A case by its name, or a new file with this text or JSON."""

    def find(case, name="input.txt"):
        if isinstance(case, str) and "\n" not in case:
            return CASES / case
        (tmp_path / name).write_text(case if isinstance(case, str) else json.dumps(case))
        return tmp_path / name

    return find
