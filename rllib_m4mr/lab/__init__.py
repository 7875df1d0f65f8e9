"""An emulated network in Mininet and Open vSwitch."""
