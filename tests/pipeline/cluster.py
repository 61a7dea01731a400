"""A two-node Ray cluster on loopback, with one logical GPU on each node. It obeys files in its folder."""

import time
from pathlib import Path

from sweeps.privacy import private_ray_start

if __name__ == "__main__":
    with private_ray_start():
        from ray.cluster_utils import Cluster

        cluster = Cluster()
        cluster.add_node(num_cpus=2, num_gpus=1, include_dashboard=False)
        second = cluster.add_node(num_cpus=2, num_gpus=1)
    print(cluster.address, second.node_id, flush=True)
    while not Path("lose-the-worker-node").exists():
        time.sleep(0.05)
    cluster.remove_node(second, allow_graceful=False)
    time.sleep(600)
