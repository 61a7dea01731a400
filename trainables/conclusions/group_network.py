"""The second network, which infers P(g | x) so that a decision needs no sensitive column."""

from dataclasses import dataclass

import numpy as np
import torch

from trainables.data.split import halves
from trainables.data.table import Array
from trainables.model.layers import chances, logit
from trainables.problem.prepared import Problem
from trainables.training.device import as_tensor, reproducible_cpu
from trainables.training.inputs import as_inputs
from trainables.training.network import Network, adamw_step
from trainables.training.penalties import membership

_HIDDEN_UNITS = 32
_BATCH = 256
_PASSES = 25  # over its rows; more would learn them by heart
_FEWEST_STEPS = 60
_MOST_STEPS = 800
_RATE = 0.01
_PRIOR = 8.0
_MOST_TEACHING_ROWS = 50_000
_EVIDENT = 0.995  # the share of rows whose group is inferred rightly, where the features spell it out
_ROWS_TO_TELL = 5000


@dataclass(frozen=True, eq=False)
class GroupChances:
    """P(g | x). With no network, each row's group is read."""

    problem: Problem
    networks: tuple[list[Array], ...] = ()
    first_half: Array | None = None  # of two networks, the first learnt from these rows, and the second from the others

    @property
    def layers(self) -> list[Array]:
        """What a model keeps. The mean of two would infer better, and so overshoot prices that were set for one."""
        return self.networks[0]

    def of_unseen(self, rows: Array) -> Array:
        """Rows × groups, as for new people: a row is never judged by a network that may know it by heart."""
        table, encoder = self.problem.table, self.problem.encoder
        if not self.networks:
            return membership(table.group_codes[rows], len(table.groups.names)).T.astype(float)
        if self.first_half is None:
            return chances(self.networks[0], encoder, table.cells[rows])
        in_first_half = np.isin(rows, self.first_half)
        found = np.empty((len(rows), len(table.groups.names)))
        found[~in_first_half] = chances(self.networks[0], encoder, table.cells[rows[~in_first_half]])
        found[in_first_half] = chances(self.networks[1], encoder, table.cells[rows[in_first_half]])
        return found


def infer_groups(problem: Problem, seed: int) -> GroupChances:
    """Cross-fitted on two halves of the pool, so that all of it can set prices, unless one network is enough."""
    first_half, second_half = halves(problem.table, problem.pool, seed)
    if min(len(first_half), len(second_half)) == 0:
        return GroupChances(problem, (_fit(problem, problem.pool, seed),))
    alone = GroupChances(problem, (_fit(problem, first_half, seed),))
    if problem.held_out is not None:  # only the second half will set prices
        return alone
    some = second_half[:: len(second_half) // _ROWS_TO_TELL + 1]
    rightly_inferred = (alone.of_unseen(some).round() == GroupChances(problem).of_unseen(some)).all(1)
    if rightly_inferred.mean() >= _EVIDENT:
        return alone
    return GroupChances(problem, (alone.layers, _fit(problem, second_half, seed)), first_half)


def _fit(problem: Problem, rows: Array, seed: int) -> list[Array]:
    """One output for each group. Small groups are drawn more often, and the bias then undoes that."""
    table, device, random = problem.table, torch.device("cpu"), np.random.default_rng([seed, 6])
    rows = rows[:: len(rows) // _MOST_TEACHING_ROWS + 1]
    groups, codes = len(table.groups.names), table.group_codes[rows] + 1
    sizes = np.bincount(codes, minlength=groups + 1)
    drawn = np.sqrt(sizes) / np.sqrt(sizes).sum()
    steps = int(np.clip(_PASSES * len(rows) // _BATCH, _FEWEST_STEPS, _MOST_STEPS))
    batches = random.choice(rows, (steps, _BATCH), p=drawn[codes] / sizes[codes])
    network = Network(problem.encoder.width, _HIDDEN_UNITS, groups, device)
    with reproducible_cpu():
        state = {"parameters": network.initial_parameters(drawn[1:].clip(1e-4, 1 - 1e-4), random)}
        state |= {name: torch.zeros_like(state["parameters"]) for name in ("first_moment", "second_moment")}
        for step, batch in enumerate(batches):
            inputs = as_inputs(problem.encoder.entries(table.cells[batch]), device)
            trace = network.forward(state["parameters"], inputs)
            slope = (trace.logits.sigmoid() - as_tensor(membership(table.group_codes[batch], groups), device)) / _BATCH
            gradient = network.backward(trace, slope)
            gradient.addcmul_(state["parameters"], network.matrix_mask, value=_PRIOR / len(rows))
            adamw_step(state, gradient, step + 1, _RATE * (1 - step / steps), 0.0)
    layers = network.arrays(state["parameters"])
    layers[-1] += (logit(sizes[1:] / sizes.sum(), 1e-6) - logit(drawn[1:], 1e-6))[:, None].astype(np.float32)
    return layers
