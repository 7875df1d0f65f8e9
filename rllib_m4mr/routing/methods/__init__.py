"""The built-in routers. `routing.registry` gives each its name."""
