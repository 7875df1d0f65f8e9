"""The process that routes, and the controller's side of it."""
