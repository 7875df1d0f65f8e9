"""The benchmark's tasks: what each one is, and where its data comes from."""
