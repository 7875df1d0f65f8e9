"""Reading measured traffic matrices. Start at `loading.py`."""
