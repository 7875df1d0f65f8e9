"""What a newer Python would let pass."""

import re

from support.paths import ROOT

SOURCE = ("collectors", "envs", "models", "rllib_m4mr", "tune_configs")


def test_no_pattern_repeats_a_group_possessively():
    """Debian 12's Python 3.11.2 matches those wrongly. `(?>(?:...)*)` means the same, and works."""
    files = [file for folder in SOURCE for file in (ROOT / folder).rglob("*.py")]
    assert len(files) > 100
    assert [file for file in files if re.search(r"\)[*+?]\+", file.read_text("utf-8"))] == []
