"""A Ray cluster on loopback. As a script, it starts the nodes in its argument, and obeys files in its folder."""

import contextlib
import json
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

# Added to a node's copy of the code, so that its logical GPU passes for a real one.
PRETEND_GPU = {
    "training/device.py": """
cuda_fault = lambda: None
resolve_device = lambda name: {"cuda": torch.device("cpu")}[name]
"""
}


def altered_copy(folder, additions):
    """A folder for PYTHONPATH, in which these files of `trainables` end in more lines."""
    import trainables

    shutil.copytree(Path(trainables.__file__).parent, folder / "trainables")
    for name, lines in additions.items():
        with (folder / "trainables" / name).open("a") as file:
            file.write(lines)
    return folder


@contextlib.contextmanager
def ray_cluster(folder, *nodes):
    """Each node is its CPUs, its logical GPUs and its PYTHONPATH. Yields the address, and then the nodes' ids."""
    from tests.processes import Command

    folder.mkdir()
    script = [sys.executable, "-P", __file__, json.dumps(nodes, default=str)]
    # Ray notes a cluster's address in its temporary folder, where a later ray.init() would find it.
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as notes,
        patch.dict(os.environ, RAY_TMPDIR=notes, RAY_AUTH_TOKEN=os.urandom(16).hex()),
        # The nodes have no data folder, and know of no store.
        Command(script, folder, OPDA_DATA_DIR=str(folder), SPT_NOENV="1", RAY_worker_niceness="0") as cluster,
    ):
        yield cluster.until(lambda: cluster.stdout.split())


if __name__ == "__main__":
    from sweeps.privacy import private_ray_start

    with private_ray_start():
        from ray.cluster_utils import Cluster

        cluster, started = Cluster(), []
        for cpus, gpus, path in json.loads(sys.argv[1]):
            with patch.dict(os.environ, {"PYTHONPATH": path} if path else {}):
                started.append(cluster.add_node(num_cpus=cpus, num_gpus=gpus, include_dashboard=False))
    print(cluster.address, *(node.node_id for node in started), flush=True)
    while not Path("lose-the-second-node").exists():
        time.sleep(0.05)
    cluster.remove_node(started[1], allow_graceful=False)
    time.sleep(600)
