"""What keeps the core running: start-up, threads and the state folder."""
