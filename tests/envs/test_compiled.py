import subprocess
import sys

import pytest

HEAD = "from rllib_m4mr.envs.compiled import entry, inner\n"
REPORT = """
from caller import answer
print(answer(), len(answer.stats.cache_hits), answer.overloads[()].fndesc.mangled_name)
"""


@pytest.mark.slow
def test_the_cache_is_used_until_a_callee_in_another_file_changes(tmp_path):
    def run(value):
        (tmp_path / "callee.py").write_text(f"{HEAD}@inner\ndef value():\n    return {value}\n")
        command = [sys.executable, "-B", "-c", REPORT]
        return subprocess.check_output(command, cwd=tmp_path, text=True).split()

    caller = f"{HEAD}from callee import value\n@entry\ndef answer():\n    return value()\n"
    (tmp_path / "caller.py").write_text(caller)
    first, again, changed = run(1), run(1), run(2)
    assert [first[:2], again[:2], changed[:2]] == [["1", "0"], ["1", "1"], ["2", "0"]]
    assert changed[2] != first[2], "code from two processes must not share a name"
