"""The second network, which infers P(g | x) so that a decision needs no sensitive column."""

import numpy as np
import torch

from trainables.data.table import Array
from trainables.model.layers import logit
from trainables.training.device import reproducible_cpu
from trainables.training.network import Network, adamw_step, as_tensor
from trainables.training.problem import Problem, membership

_HIDDEN_UNITS = 32
_BATCH = 256
_PASSES = 25  # over its rows; more would learn them by heart
_STEPS = (60, 800)
_RATE = 0.01
_PRIOR = 8.0


def fit_group_network(problem: Problem, rows: Array, seed: int) -> list[Array]:
    """One output for each group. Small groups are drawn more often, and the bias then undoes that."""
    table, device, random = problem.table, torch.device("cpu"), np.random.default_rng([seed, 6])
    groups, codes = len(table.groups.names), table.group_codes[rows] + 1
    sizes = np.bincount(codes, minlength=groups + 1)
    drawn = np.sqrt(sizes) / np.sqrt(sizes).sum()
    steps = int(np.clip(_PASSES * len(rows) // _BATCH, *_STEPS))
    batches = random.choice(rows, (steps, _BATCH), p=drawn[codes] / sizes[codes])
    network = Network(problem.encoder.width, _HIDDEN_UNITS, groups, device)
    with reproducible_cpu():
        state = {"parameters": network.initial_parameters(drawn[1:].clip(1e-4, 1 - 1e-4), random)}
        state |= {name: torch.zeros_like(state["parameters"]) for name in ("first_moment", "second_moment")}
        for step, batch in enumerate(batches):
            trace = network.forward(state["parameters"], as_tensor(problem.encoder.encode(table.cells[batch]), device))
            slope = (trace.logits.sigmoid() - as_tensor(membership(table.group_codes[batch], groups), device)) / _BATCH
            gradient = network.backward(trace, slope)
            gradient.addcmul_(state["parameters"], network.matrix_mask, value=_PRIOR / len(rows))
            adamw_step(state, gradient, step + 1, _RATE * (1 - step / steps), 0.0)
    layers = network.arrays(state["parameters"])
    layers[-1] += (logit(sizes[1:] / sizes.sum(), 1e-6) - logit(drawn[1:], 1e-6))[:, None].astype(np.float32)
    return layers
