"""Makes each Python that the tests start collect garbage rarely, if it imports Ray or PyTorch.

Those imports make about a million long-lived objects, and scanning them again and again takes a
quarter of the time of a short-lived worker. `m4mr` itself has the same two settings. Other
processes, such as the controller, are left as users run them.
"""

import atexit
import gc
import sys


class HeavyImportWatcher:
    """An import hook that only listens."""

    @staticmethod
    def find_spec(name, path, target=None):
        if name in ("ray", "torch"):
            gc.set_threshold(100_000)
            atexit.register(gc.freeze)


sys.meta_path.insert(0, HeavyImportWatcher)
