import subprocess
import sys


def test_what_a_trial_imports_of_ours_loads_no_library_that_only_the_driver_needs():
    """Each of these would add up to a second to the start of every trial's process."""
    program = "import sys, rllib_m4mr.sweep; print(*sys.modules)"
    imported = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "rllib_m4mr.training.task" in imported
    assert not {"matplotlib", "onnx", "scipy.sparse"}.intersection(imported)
