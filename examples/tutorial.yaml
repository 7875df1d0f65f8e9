# The controller's config for docs/tutorial.md. Paths are relative to this file.
version: 1
topology: paper

# Install the policy's own tree, which `local-search` would otherwise improve.
routing:
  method: policy
  policy: ../runs/first/best/policy.m4mr

# Route on this snapshot, instead of measuring the links every second.
link_state:
  file: ../runs/busy.csv

groups:
  - address: 239.1.1.1
    source: 12
    receivers: [2, 4, 11]
