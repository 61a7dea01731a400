"""How near a pack's matrix products come to the most that one of this machine's cores can multiply.

A first layer that looks its categories up is no product, and so counts neither as time in products nor as arithmetic.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from timeit import Timer
from unittest.mock import patch

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch import Tensor

from benchmarks.results_page import Rows, publish
from benchmarks.speed import DATASETS
from sweeps.planning.plans import Choices, plan
from trainables.data.builtin import load_dataset
from trainables.problem.prepared import prepare
from trainables.training import inputs, network
from trainables.training.device import reproducible_cpu
from trainables.training.pack import Pack
from trainables.training.products import product

_SIDES = (128, 256, 512, 1024, 2048)


@dataclass
class CountedProducts:
    operations: int = 0
    seconds: float = 0.0

    def __call__(self, left: Tensor, right: Tensor, out: Tensor | None = None) -> Tensor:
        started = time.thread_time()
        result = product(left, right, out)
        self.seconds += time.thread_time() - started
        self.operations += 2 * left.numel() * right.shape[2]
        return result


def peak() -> float:
    """Operations a second: the best that PyTorch or NumPy reaches on square matrices of any size."""
    rates = []
    with reproducible_cpu(), threadpool_limits(1):
        for side in _SIDES:
            left, right, out = torch.randn(3, 1, side, side)
            by_torch = partial(product, left, right, out)
            by_numpy = partial(np.matmul, left.numpy(), right.numpy(), out.numpy())
            rates += [2 * side**3 / _quickest(multiply) for multiply in (by_torch, by_numpy)]
    return max(rates)


def _quickest(work: Callable[[], object]) -> float:
    return min(Timer(work, timer=time.thread_time).repeat(10, number=1))


def share_of_peak() -> Rows:
    most = peak()
    yield ["Dataset", "Seconds", "In products", "Their GFLOP/s", "Peak GFLOP/s", "Share of peak", "Over all training"]
    for dataset, title in DATASETS.items():
        runs = plan("lambda", Choices([dataset], [0]))
        pack = Pack(prepare(load_dataset(dataset), runs[0]), runs)
        started = time.thread_time()
        counted = CountedProducts()
        with patch.object(network, "product", counted), patch.object(inputs, "product", counted):
            pack.train()
        seconds = time.thread_time() - started
        rate = counted.operations / counted.seconds
        times = [f"{seconds:.0f}", f"{counted.seconds / seconds:.0%}"]
        shares = [f"{rate / most:.0%}", f"{counted.operations / seconds / most:.0%}"]
        yield [title, *times, f"{rate / 1e9:.0f}", f"{most / 1e9:.0f}", *shares]


if __name__ == "__main__":
    publish("share_of_peak", share_of_peak(), None)
