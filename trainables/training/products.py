"""Matrix products in single precision, by the quickest of PyTorch's kernels.

PyTorch gives them to MKL, which on AMD's processors uses only half of a 512-bit register. oneDNN uses all of it, and
PyTorch turns to it when it is allowed bfloat16. Without matrix tiles, oneDNN declines that offer and stays exact.
"""

from functools import cache

import torch
from torch import Tensor

_WORTH_A_CALL = 2**18  # multiplications for each member; oneDNN takes longer to start
_SWITCH = getattr(torch.backends.mkldnn, "matmul", None)  # older versions have none


def product(left: Tensor, right: Tensor, out: Tensor | None = None) -> Tensor:
    """One for each member. Its kernel follows from one member's shapes, and so never from the size of the pack."""
    _, rows, depth = left.shape
    if left.is_cpu and rows * depth * right.shape[2] >= _WORTH_A_CALL and onednn_is_exact():
        return _by_onednn(left, right, out)
    return torch.bmm(left, right, out=out)


@cache
def onednn_is_exact() -> bool:
    """Whether this processor has the wide registers, and keeps the digits that bfloat16 would drop."""
    if _SWITCH is None or torch.backends.cpu.get_cpu_capability() != "AVX512":
        return False
    capabilities: dict[str, object] = getattr(torch.cpu, "get_capabilities", dict)()
    if capabilities.get("amx_tile", True):
        return False
    fine = torch.full((1, 64, 64), 1 + 2**-20, dtype=torch.float32, device="cpu")
    identity = torch.eye(64, dtype=torch.float32, device="cpu")[None]
    return torch.equal(_by_onednn(fine, identity), fine)


def _by_onednn(left: Tensor, right: Tensor, out: Tensor | None = None) -> Tensor:
    assert _SWITCH is not None
    usual = _SWITCH.fp32_precision
    _SWITCH.fp32_precision = "bf16"
    try:
        return torch.bmm(left, right, out=out)
    finally:
        _SWITCH.fp32_precision = usual
