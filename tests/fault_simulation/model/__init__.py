"""The simulated world. Only `process.py` and `stand_ins.py` import the controller."""
