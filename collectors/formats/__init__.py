"""Reading and writing snapshots, traces, streams, routing requests and traffic demands."""
