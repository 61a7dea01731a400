"""A pretend GPU. Inside `with PretendGpu():`, tensors may move to "cuda", and are refused what CUDA would refuse.

They compute on the CPU. What lies on a card is marked on its storage, so views, parameters and gradients follow, and
autograd, modules and optimisers work as usual. It shows misplaced tensors and waiting, and not a real card's rounding.
It serves the thread that entered it, and does not see inside a backward pass.
"""

from contextlib import ExitStack
from unittest.mock import patch

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

CPU = torch.device("cpu")
_MOVES = {"to", "cpu", "cuda", "type_as"}
_READS = {"item", "tolist", "equal", "allclose", "__bool__", "__int__", "__float__", "__index__"}
_WAITS = _READS | {"nonzero", "masked_select", "unique"}  # the size of these results must be read
_PRODUCTS = {"mm", "bmm", "addmm", "baddbmm", "matmul", "__matmul__", "linear", "einsum"}
# These may take tensors of two devices, and their result lies with the first.
_ACROSS = {"copy_", "view_as", "expand_as", "reshape_as", "new_tensor", "_has_compatible_shallow_copy_type"}


class PretendGpu(TorchFunctionMode):
    def __init__(self, cards=1):
        super().__init__()
        self.cards = cards
        self.current = 0
        self.contexts = set()  # the cards on which this process would hold memory
        self.waits = 0  # how often a value was read back, which waits for the card
        self.precisions = set()  # of the matrix products on a card: "ieee" or "tf32"

    def __enter__(self):
        self._patches = ExitStack()
        told = {"is_available": lambda: True, "device_count": lambda: self.cards}
        told |= {"current_device": lambda: self.current, "set_device": self._set_device}
        # It computes on the CPU, and so draws from that generator.
        told |= {"get_rng_state": lambda: None, "set_rng_state": lambda state: None, "manual_seed": lambda seed: None}
        self._patches.enter_context(patch.multiple(torch.cuda, **told))
        return super().__enter__()

    def __exit__(self, *error):
        self._patches.close()
        return super().__exit__(*error)

    def __torch_function__(self, function, types, arguments=(), options=None):
        name, options = function.__name__, dict(options or {})
        if name == "__get__":
            return self._attribute(function, arguments[0])
        if name in _MOVES:
            return self._move(name, *arguments, **options)
        if name in ("device", "_parse_to", "__set__"):
            return function(*arguments, **options)
        if options.get("device") is not None:
            return self._create(function, arguments, options)

        operands = list(_tensors([arguments, list(options.values())]))
        if all(_device(each) == CPU for each in operands):
            return function(*arguments, **options)
        device = _common_device(name, arguments, operands)
        if name in ("numpy", "__array__"):
            raise TypeError(f"can't convert {device} device type tensor to numpy. Use Tensor.cpu() first.")
        if name in _WAITS or device == CPU or (name == "__getitem__" and _has_mask(arguments[1])):
            self.waits += 1
        if name in _PRODUCTS:
            self.precisions.add("tf32" if torch.backends.cuda.matmul.fp32_precision == "tf32" else "ieee")
        return self._place(function(*arguments, **options), device)

    def _attribute(self, getter, tensor):
        name, device = getattr(getter.__self__, "__name__", ""), _device(tensor)
        told = {"device": device, "is_cuda": device != CPU, "is_cpu": device == CPU}
        return told[name] if name in told and device != CPU else self._place(getter(tensor), device)

    def _move(self, name, tensor, *arguments, copy=False, **options):
        if name == "cpu":
            device, dtype = CPU, None
        elif name == "cuda":
            card = arguments[0] if arguments else options.get("device")
            device, dtype = "cuda" if card is None else card, None
        elif arguments and isinstance(arguments[0], Tensor):
            device, dtype = _device(arguments[0]), arguments[0].dtype
        else:
            device, dtype, *_ = torch._C._nn._parse_to(*arguments, **options)
        source = _device(tensor)
        target = source if device is None else self._named(device)
        self.waits += source != CPU and target == CPU
        return self._place(tensor.to(dtype or tensor.dtype, copy=copy or target != source), target)

    def _create(self, function, arguments, options):
        device = self._named(options["device"])
        if function in (torch.as_tensor, torch.asarray):  # which would share their argument's memory
            return self._move("to", function(*arguments, **options | {"device": CPU}), device)
        return self._place(function(*arguments, **options | {"device": CPU}), device)

    def _named(self, device):
        device = torch.device("cuda", device) if isinstance(device, int) else torch.device(device)
        if device.type != "cuda":
            return CPU
        card = self.current if device.index is None else device.index
        if card >= self.cards:
            raise RuntimeError("CUDA error: invalid device ordinal")
        self.contexts.add(card)
        return torch.device("cuda", card)

    def _set_device(self, device):
        self.current = self._named(device).index

    def _place(self, result, device):
        if device != CPU:
            for tensor in _tensors(result):
                tensor.untyped_storage().pretend_device = device
        return result


def _device(tensor):
    return getattr(tensor.untyped_storage(), "pretend_device", CPU)


def _tensors(value):
    if isinstance(value, Tensor):
        yield value
    elif isinstance(value, list | tuple):
        for each in value:
            yield from _tensors(each)


def _has_mask(index):
    return any(each.dtype == torch.bool for each in _tensors(index))


def _common_device(name, arguments, operands):
    """Indices and single numbers may come from the CPU, unless they are written to, or joined in a list."""
    if name in _ACROSS:
        return _device(operands[0])
    in_place = name.startswith("__i") or name == "__setitem__" or (name.endswith("_") and not name.endswith("__"))
    read = arguments[1:] if in_place else arguments
    excused = [each for each in read if isinstance(each, Tensor) and each.ndim == 0]
    if name in ("__getitem__", "__setitem__"):
        excused += _tensors(arguments[1])
    excused_ids = {id(each) for each in excused if _device(each) == CPU}
    devices = {_device(each) for each in operands if id(each) not in excused_ids}
    if len(devices) > 1:
        found = " and ".join(sorted(map(str, devices)))
        raise RuntimeError(f"Expected all tensors to be on the same device, but {name} found {found}!")
    return devices.pop()
