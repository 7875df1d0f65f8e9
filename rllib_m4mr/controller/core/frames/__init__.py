"""The frames that the controller reads and writes."""
