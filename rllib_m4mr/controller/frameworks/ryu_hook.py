"""Lets Ryu 4.34 start on a current eventlet. `m4mr install-ryu` copies this into site-packages.

Ryu imports `eventlet.wsgi.ALREADY_HANDLED`, which is gone from every eventlet that runs on Python
3.10 or later. `ryu-manager` fails on it before it loads any app, so a `.pth` file calls `install`
when Python starts. Nothing is imported or changed until Ryu's WSGI module is.
"""

import sys


class _RestoreAlreadyHandled:
    """An import hook that finds no modules. It only patches eventlet just before Ryu needs it."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name == "ryu.app.wsgi":
            import eventlet.wsgi

            vars(eventlet.wsgi).setdefault("ALREADY_HANDLED", ())


def install() -> None:
    """Add the import hook, unless it is there already."""
    if not any(isinstance(finder, _RestoreAlreadyHandled) for finder in sys.meta_path):
        sys.meta_path.insert(0, _RestoreAlreadyHandled())
