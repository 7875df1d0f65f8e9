from types import SimpleNamespace

import pytest

from rllib_m4mr.cli import main


@pytest.fixture
def m4mr(capsys):
    """Runs the command in this process, and returns its exit code and what it printed."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stopped.value.code, out=out, err=err)

    return run
