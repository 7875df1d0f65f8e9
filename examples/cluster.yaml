# An example for Ray's cluster launcher on AWS. NOT RUN: it has never been launched.
# It starts machines that cost money. See docs/clusters.md.
#
#   pip wheel --no-deps --wheel-dir dist .
#   ray up examples/cluster.yaml
#   ray down examples/cluster.yaml
cluster_name: m4mr
max_workers: 4
idle_timeout_minutes: 5

provider:
  type: aws
  region: us-west-2

auth:
  ssh_user: ubuntu

docker:
  image: rayproject/ray:2.61.0-py311-cpu
  container_name: ray

head_node_type: head
available_node_types:
  head:
    node_config:
      InstanceType: m7i.xlarge
    resources: {CPU: 2}  # Leaves the other cores to the sweep's driver and to Ray.
  worker:
    min_workers: 0
    max_workers: 4
    node_config:
      InstanceType: c7i.4xlarge
      InstanceMarketOptions: {MarketType: spot}  # A lost node's trials go on elsewhere.
    resources: {}

# Every node needs the package. None needs the grid or the snapshots.
file_mounts:
  /tmp/m4mr-wheel: dist
setup_commands:
  - pip install /tmp/m4mr-wheel/rllib_m4mr-*.whl

head_start_ray_commands:
  - ray stop
  - ray start --head --port=6379 --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ray start --address=$RAY_HEAD_IP:6379
