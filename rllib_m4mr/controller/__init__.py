"""The controller's decisions, free of Ryu. `rllib_m4mr.ryu_app` connects them to switches."""
