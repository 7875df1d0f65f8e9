version: 1
openflow: {host: 127.0.0.1, port: 6633}
link_state: {file: snapshots-v1.csv, snapshot: t2}
routing: {method: kmb-delay, weights: [1, 2, 1]}
switches: {b: 0xabc}
groups:
  - address: 239.1.1.1
    source: {node: a, port: 4}
    receivers: [b, d]
