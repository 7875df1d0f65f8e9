"""How the switches are cabled, and the state of each link."""
