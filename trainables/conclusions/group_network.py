"""The second network, which infers P(g | x) so that a decision needs no sensitive column."""

from dataclasses import dataclass

import numpy as np
import torch

from trainables.data.compared import compared_groups, memberships
from trainables.data.split import sample_of_each_group, two_parts
from trainables.data.table import Array, Table
from trainables.model.layers import Layered, chances, logit
from trainables.problem.prepared import Problem
from trainables.training.device import as_tensor, reproducible_cpu
from trainables.training.inputs import as_inputs
from trainables.training.network import MOMENTS, Network, adamw_step

_HIDDEN_UNITS = 32
_BATCH = 256
_PASSES = 25  # over its rows; more would learn them by heart
_PASSES_OVER_CHANCES = 8  # they say less of a group; on tuning seeds, 25 cost up to four points of accuracy
_FEWEST_STEPS = 60
_MOST_STEPS = 800
_RATE = 0.01
_PRIOR = 8.0
_MOST_TEACHING_ROWS = 50_000
# On tuning seeds, a half gained half a point of accuracy, and confirmed a quarter fewer limits.
_TEACHING_SHARE = 0.2  # of the pool; the other rows set the prices, and give the verdict
_FEWEST_TEACHING_ROWS = 800  # unless that is over half
_EVIDENT = 0.99  # the share of each group that is inferred rightly, where the features tell it
_ROWS_TO_TELL = 1000  # of a group


@dataclass(frozen=True, eq=False)
class InferredGroups:
    layers: list[Array]
    unseen: Array  # the pool's rows whose groups neither this network nor the scoring one can have learnt by heart


def infer_groups(problem: Problem, seed: int) -> InferredGroups:
    """A network is surer of the groups that it was taught, so prices that suit those rows would suit no new ones."""
    taught, unseen = teaching_and_judging(problem, seed)
    layers = _fit(problem, taught, seed)
    if problem.spells_out_groups or _is_evident(problem, layers, unseen):
        unseen = problem.unseen
    return InferredGroups(layers, unseen)


def teaching_and_judging(problem: Problem, seed: int, least_share: float = _TEACHING_SHARE) -> tuple[Array, Array]:
    """The pool's rows whose groups may be learnt from, and the others."""
    if problem.held_out is None:
        share = float(np.clip(_FEWEST_TEACHING_ROWS / len(problem.pool), least_share, 0.5))
        taught, unseen = two_parts(problem.table, problem.pool, seed, share)
    else:
        taught, unseen = np.setdiff1d(problem.pool, problem.held_out), problem.held_out
    if min(len(taught), len(unseen)) == 0:  # one unit holds every row, and no verdict can come of it
        return problem.pool, problem.unseen
    return taught, unseen


def _is_evident(problem: Problem, layers: list[Array], unseen: Array) -> bool:
    """Whether it knows new people's groups as well, so that there was nothing to learn by heart."""
    table = problem.table
    if table.group_chances:
        return False
    rows = sample_of_each_group(table, unseen, _ROWS_TO_TELL, 0)
    codes = table.group_codes[rows]
    inferred = chances(Layered(layers), problem.encoder, table.cells[rows]).round()
    is_right = (inferred == memberships(table, rows).T).all(1)
    return bool((np.bincount(codes, is_right) >= _EVIDENT * np.bincount(codes)).all())


def _fit(problem: Problem, rows: Array, seed: int) -> list[Array]:
    """One output for each group: a row's expected share in it.

    Small groups are drawn more often, and the bias then undoes that. No bias could where a row is in several groups.
    """
    table, device, random = problem.table, torch.device("cpu"), np.random.default_rng([seed, 6])
    rows = rows[:: len(rows) // _MOST_TEACHING_ROWS + 1]
    groups = len(compared_groups(table).names)
    row_chances, drawn, shares = _drawing(table, rows)
    passes = _PASSES_OVER_CHANCES if table.group_chances else _PASSES
    steps = int(np.clip(passes * len(rows) // _BATCH, _FEWEST_STEPS, _MOST_STEPS))
    batches = random.choice(rows, (steps, _BATCH), p=row_chances)
    network = Network(problem.encoder.width, _HIDDEN_UNITS, groups, device)
    with reproducible_cpu():
        state = {"parameters": network.initial_parameters(drawn.clip(1e-4, 1 - 1e-4), random)}
        state |= {name: torch.zeros_like(state["parameters"]) for name in MOMENTS}
        for step, batch in enumerate(batches):
            inputs = as_inputs(problem.encoder.entries(table.cells[batch]), device)
            trace = network.forward(state["parameters"], inputs)
            slope = (trace.logits.sigmoid() - as_tensor(memberships(table, batch), device)) / _BATCH
            gradient = network.backward(trace, slope)
            gradient.addcmul_(state["parameters"], network.matrix_mask, value=_PRIOR / len(rows))
            adamw_step(state, gradient, step + 1, _RATE * (1 - step / steps), 0.0)
    layers = network.arrays(state["parameters"])
    layers[-1] += (logit(shares, 1e-6) - logit(drawn, 1e-6))[:, None].astype(np.float32)
    return layers


def _drawing(table: Table, rows: Array) -> tuple[Array | None, Array, Array]:
    """Each row's chance of being drawn, and each group's share of the rows that are drawn and of all."""
    if not compared_groups(table).is_plain:
        shares = memberships(table, rows).mean(axis=1, dtype=float)
        return None, shares, shares
    codes = table.group_codes[rows] + 1
    sizes = np.bincount(codes, minlength=len(table.groups.names) + 1)
    drawn = np.sqrt(sizes) / np.sqrt(sizes).sum()
    return drawn[codes] / sizes[codes], drawn[1:], sizes[1:] / sizes.sum()
