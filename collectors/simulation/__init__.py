"""Made-up networks and traffic."""
