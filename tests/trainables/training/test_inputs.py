import numpy as np
import pytest
import torch

from trainables.data.encoder import Entries
from trainables.training.inputs import DenseInputs, SparseInputs, as_inputs

CPU = torch.device("cpu")


def categories(sizes, rows=50):
    """Each leaves its last value unused, so some inputs have no row."""
    random = np.random.default_rng(0)
    starts = np.cumsum([0, *sizes[:-1]])
    places = (starts + random.integers(np.maximum(np.array(sizes) - 1, 1), size=(rows, len(sizes)))).astype(np.int16)
    return Entries(places, random.normal(size=places.shape).astype(np.float32), sum(sizes))


@pytest.mark.parametrize(("sizes", "form"), [([1, 1, 3], DenseInputs), ([1, 40, 1, 9], SparseInputs)])
@pytest.mark.parametrize("own_rows", [False, True])
@pytest.mark.parametrize("units", [1, 7, 64])
def test_both_forms_multiply_as_the_plain_matrix_does(sizes, form, own_rows, units):
    entries, random = categories(sizes), np.random.default_rng(1)
    plain = np.zeros((50, entries.width + 1))
    np.put_along_axis(plain, entries.places, entries.values, axis=1)
    plain[:, -1] = 1
    rows = random.integers(50, size=(3, 20)) if own_rows else slice(10, 30)
    inputs = as_inputs(entries, CPU)[rows]
    matrix, slope = (random.normal(size=(3, size, units)).astype(np.float32) for size in (entries.width + 1, 20))

    assert isinstance(inputs, form)
    np.testing.assert_allclose(inputs.times(torch.from_numpy(matrix)), plain[rows] @ matrix, atol=1e-5)
    np.testing.assert_allclose(inputs.transposed_times(torch.from_numpy(slope)), plain[rows].mT @ slope, atol=1e-5)
