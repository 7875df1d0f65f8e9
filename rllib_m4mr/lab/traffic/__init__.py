"""Streams and background load, and counting what arrives."""
