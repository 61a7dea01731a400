import pytest
import torch

from trainables.training import products
from trainables.training.device import reproducible_cpu
from trainables.training.products import product


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("shape", [(1, 64, 32), (320, 22, 64), (23, 64, 256), (22, 320, 64), (544, 761, 64)])
def test_a_product_keeps_single_precision_and_does_not_depend_on_the_pack(shape, shared):
    rows, depth, columns = shape
    random = torch.Generator().manual_seed(0)
    left = torch.randn(1 if shared else 5, rows, depth, generator=random).expand(5, -1, -1)
    right = torch.randn(5, depth, columns, generator=random)
    with reproducible_cpu():
        together = product(left, right)
        alone = product(left[2].expand(1, -1, -1), right[2:3], out=torch.empty(1, rows, columns))
    assert torch.equal(alone[0], together[2])
    assert (together - left.double() @ right.double()).abs().max() < 1e-3  # bfloat16 errs by 0.03 or more


def test_a_kernel_that_rounds_to_bfloat16_is_not_used(monkeypatch):
    monkeypatch.setattr(products, "_by_onednn", lambda left, right: left.bfloat16().float() @ right)
    assert not products.onednn_is_exact.__wrapped__()
