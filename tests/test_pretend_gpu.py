"""The pretend GPU refuses what CUDA refuses, and allows what it allows."""

import copy

import numpy as np
import pytest
import torch
from torch import nn

from tests.pretend_gpu import PretendGpu


@pytest.fixture
def gpu():
    with PretendGpu(cards=2) as pretend:
        yield pretend


MIXING = {
    "sum": lambda there, here: there + here,
    "view": lambda there, here: there.mT[0] * here[0],
    "product": lambda there, here: here @ there,
    "list": lambda there, here: torch.cat([there, here]),
    "list of numbers": lambda there, here: torch.stack([there.sum(), here.sum()]),
    "into a number": lambda there, here: here.sum().add_(there.sum()),
    "out": lambda there, here: torch.mm(there, there, out=here),
    "operator": lambda there, here: torch.ops.aten.sigmoid_backward(there, here),
    "index": lambda there, here: here[there.long()],
    "module": lambda there, here: nn.Linear(2, 2)(there),
    "moved module": lambda there, here: nn.Linear(2, 2).cuda()(here),
    "two cards": lambda there, here: there + here.to("cuda:1"),
}


@pytest.mark.parametrize("mix", MIXING.values(), ids=MIXING)
def test_mixed_devices_are_refused(gpu, mix):
    with pytest.raises(RuntimeError, match="on the same device"):
        mix(torch.ones(2, 2, device="cuda"), torch.ones(2, 2))


@pytest.mark.parametrize("convert", [lambda each: each.numpy(), lambda each: each.detach()[0].numpy(), np.asarray])
def test_numpy_is_refused_until_a_tensor_is_fetched(gpu, convert):
    there = torch.ones(2, 2).cuda()
    with pytest.raises(TypeError, match="can't convert cuda:0"):
        convert(there)
    assert convert(there.cpu()).all()


def test_what_cuda_allows_is_allowed_and_lies_on_the_card(gpu):
    values = np.ones(2, np.float32)
    there, here = torch.as_tensor(values, device="cuda"), torch.from_numpy(values)
    made = [there * here.sum(), there[here.long()], there.new_zeros(1), torch.zeros_like(there).copy_(here)]
    made += [here.to(there), there.double(), there.to(torch.int64), copy.deepcopy(there), *there.unbind()]
    assert all(each.is_cuda and not each.is_cpu and str(each.device) == "cuda:0" for each in made)
    there.zero_()
    assert here.is_cpu and values.all() and (gpu.contexts, gpu.waits) == ({0}, 0)
    assert (there.tolist(), there.sum().item(), bool(there[0]), len(there[there > 0])) == ([0, 0], 0, False, 0)
    assert gpu.waits == 4


def test_a_module_learns_there_as_on_the_cpu(gpu):
    def learnt(network, device):
        network.to(device)
        optimiser = torch.optim.AdamW(network.parameters())
        for _ in range(3):
            optimiser.zero_grad()
            network(torch.eye(3, device=device)).square().sum().backward()
            optimiser.step()
        assert {each.grad.device.type for each in network.parameters()} == {device}
        return network.cpu().state_dict()

    network = nn.Sequential(nn.Linear(3, 4), nn.BatchNorm1d(4), nn.ReLU(), nn.Linear(4, 1))
    torch.testing.assert_close(learnt(copy.deepcopy(network), "cuda"), learnt(network, "cpu"))
