# M4MR_POLICY=policy.m4mr M4MR_CONFIG=examples/controller.yaml ryu-manager rllib_m4mr.ryu_app
# docs/controller.md describes every key. Paths are relative to this file.
version: 1

openflow:
  host: 127.0.0.1  # OpenFlow has no authentication: go beyond loopback only on a trusted network.
  port: 6653

# The built-in 14-switch network. Node 12 is the switch with datapath id 12.
topology: paper

# Without this, trees are found for the idle topology.
# link_state:
#   file: snapshots.csv
#   snapshot: t0

routing:
  method: policy  # kmb-bw needs no policy.

groups:
  - address: 239.1.1.1
    source: 12
    receivers: [2, 4, {node: 11, port: 1}]
