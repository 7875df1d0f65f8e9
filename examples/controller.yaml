# M4MR_CONFIG=examples/controller.yaml ryu-manager rllib_m4mr.ryu_app
# or, with no Ryu: m4mr controller --config examples/controller.yaml
# docs/controller.md describes every key. All are optional. Paths are relative to this file.
version: 1

openflow:
  host: 127.0.0.1  # Beyond loopback, add tls: {cert_file: ..., key_file: ..., ca_file: ...}
  port: 6653

http:
  host: 127.0.0.1  # Any other address needs a token_file.
  port: 8080

# Gives the links' capacities. This is the built-in 14-switch network: node 12 has datapath id 12.
topology: paper

# Keeps the API's groups, a swapped-in policy and the recorded snapshots across restarts.
# state_dir: ~/.local/state/m4mr

measure:
  interval_s: 1

# Streams are routed by their rates and each direction's load. For the paper's score instead:
# routing: {method: refined}

# Groups need no entry here: receivers are learned from IGMP, and sources from their first packet.
groups:
  - address: 239.1.1.1
    source: 12
    receivers: [2, 4, {node: 11, port: 1}]
