"""Installing and launching Ryu and os-ken."""
