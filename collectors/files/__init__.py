"""Low-level file handling: text encodings, numbers, units, size limits and atomic writes."""
