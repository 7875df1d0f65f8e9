"""A Ray cluster of two one-core nodes on loopback, until its standard input closes.

It prints its address and the second node's ID and process. test_faults.py sets its environment.
"""

import json
import sys

from ray.cluster_utils import Cluster

NODE_ID_KEY = {"num_cpus": 1, "resources": {"TPU": 0}, "node_ip_address": "127.0.0.1"}

cluster = Cluster()
try:
    quick = {"health_check_period_ms": 500, "health_check_initial_delay_ms": 0}
    cluster.add_node(
        **NODE_ID_KEY, include_dashboard=False, dashboard_port=None, _system_config=quick
    )
    second = cluster.add_node(**NODE_ID_KEY)
    raylet = second.all_processes["raylet"][0].process.pid
    print(json.dumps([cluster.address, second.node_id, raylet]), flush=True)
    sys.stdin.read()
finally:
    cluster.shutdown()
