"""Makes reservations hold: meters on the other traffic, and marks on the reserved streams."""
