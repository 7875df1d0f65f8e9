"""The formats of topology files. `registry` lists them, and `source` is what their readers get."""
