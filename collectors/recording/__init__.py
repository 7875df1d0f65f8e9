"""Link state measured on a live network, and the store that keeps it."""
