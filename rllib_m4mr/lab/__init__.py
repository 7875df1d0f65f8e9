"""An emulated network with the real controller, in Linux namespaces that vanish when it ends.

Outside the namespaces, `sessions` implements `m4mr lab` with a `sandbox.Lab`. That starts `inside`,
which builds a `testbed.Testbed` and runs the functions of `trials` on it.
"""
