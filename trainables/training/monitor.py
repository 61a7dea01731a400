"""What is measured outside the batches after each epoch: validation signals, and each group's spread."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from trainables.backbones.losses import CROSS_ENTROPY
from trainables.data.compared import memberships
from trainables.data.split import sample_of_each_group
from trainables.data.table import UNLABELLED, Array
from trainables.data.weighting import relative_weights
from trainables.problem.prepared import Problem
from trainables.results.diagnosis import FEWEST_GROUP_ROWS, spread_shares
from trainables.training.device import as_tensor
from trainables.training.engine import Engine
from trainables.training.inputs import as_inputs
from trainables.training.labeller import State, of_members
from trainables.training.penalties import differences, group_contrasts, violation

_WATCHED_ROWS = 1024  # in all, unless that leaves a group too few
_MOST_OF_A_GROUP = 128
_LOGITS_AT_ONCE = 50_000  # so many stay in the processor's cache


class Monitor:
    def __init__(self, problem: Problem, engine: Engine) -> None:
        self.problem, self.engine = problem, engine
        table, device, groups = problem.table, engine.device, len(problem.table.groups.names)
        rows = self._validation_sample()
        targets = table.targets[rows].T
        weights = relative_weights(table.weights, rows)
        amounts = 1 if weights is None else weights
        self.positive, self.known = (
            as_tensor(targets == 1, device),
            as_tensor((targets != UNLABELLED) * amounts, device),
        )
        self.contrasts = as_tensor(group_contrasts(memberships(table, rows) * amounts), device)

        each = int(np.clip(_WATCHED_ROWS // groups, 2 * FEWEST_GROUP_ROWS, _MOST_OF_A_GROUP))
        watched = sample_of_each_group(table, problem.split.train, each, engine.config.seed, FEWEST_GROUP_ROWS)
        self.group_starts = np.unique(table.group_codes[watched], return_index=True)[1]
        self._warm_spreads: Array | None = None

        self.validation, self.watched = slice(0, len(rows)), slice(len(rows), None)
        self.inputs = as_inputs(problem.encoder.entries(table.cells[np.concatenate([rows, watched])]), device)

    def signals(self, state: State, warm: Tensor | None) -> dict[str, Tensor]:
        """Of each member's `average`. `warm` holds the weights at the end of the warm-up, once that is over."""
        at_once = max(_LOGITS_AT_ONCE // self.positive.numel(), 1)
        blocks = [slice(start, start + at_once) for start in range(0, len(state["average"]), at_once)]
        found = [self._signals(of_members(state, block), warm) for block in blocks]
        return {name: torch.cat([each[name] for each in found]) for name in found[0]}

    def _signals(self, state: State, warm: Tensor | None) -> dict[str, Tensor]:
        all_logits = self._logits(state["average"])
        all_scores = _each_alone(torch.sigmoid, all_logits)
        logits, scores = all_logits[..., self.validation], all_scores[..., self.validation]
        taught = self._logits(state["teacher"])[..., self.validation] if "teacher" in state else logits
        members = [slice(index, index + 1) for index in range(len(taught))]  # for the reason of `_each_alone`
        gate = torch.cat([self.engine.labeller.gate(of_members(state, each), taught[each]) for each in members])
        decisions = scores.clone().ge_(self.engine.thresholds)
        return validation_signals(logits, scores, taught, gate, self.positive, self.known) | {
            "validation_macro_f1": _macro_f1(decisions, self.positive, self.known),
            "validation_dp_gap": self._gap(scores),
            "validation_decision_dp_gap": self._gap(decisions),
            "group_spread": as_tensor(self._group_spread(all_scores, warm), logits.device),
        }

    def _gap(self, values: Tensor) -> Tensor:
        return violation(differences(values, self.contrasts[:, None]))

    def _group_spread(self, scores: Tensor, warm: Tensor | None) -> Array:
        """The smallest share of its spread under the `warm` weights that any group has left, on any label."""
        if warm is None or len(self.group_starts) == 0:
            return np.ones(len(scores))
        if self._warm_spreads is None:
            self._warm_spreads = self._spreads(self._logits(warm).sigmoid())
        shares = spread_shares(self._warm_spreads, self._spreads(scores))
        smallest = np.nan_to_num(shares, nan=np.inf, posinf=np.inf).min(axis=(1, 2))
        return np.where(np.isfinite(smallest), smallest, 1.0)

    def _spreads(self, scores: Tensor) -> Array:
        """Members × labels × groups."""
        watched = scores[..., self.watched].cpu().numpy().astype(np.float64)
        sizes = np.diff(self.group_starts, append=watched.shape[2])
        mean, square = (np.add.reduceat(each, self.group_starts, axis=2) / sizes for each in (watched, watched**2))
        return np.asarray(np.sqrt((square - mean**2).clip(0)))

    def _validation_sample(self) -> Array:
        """A fixed sample, with labelled rows first."""
        config = self.engine.config
        rows = np.random.default_rng([config.seed, 3]).permutation(self.problem.split.validation)
        return rows[np.argsort(~self.problem.table.has_label[rows], kind="stable")[: config.training.monitor_rows]]

    def _logits(self, parameters: Tensor) -> Tensor:
        """One member at a time, whose layers then stay in the processor's cache."""
        return torch.cat([self.engine.logits(member, self.inputs) for member in parameters.split(1)])


def validation_signals(
    logits: Tensor, scores: Tensor, taught: Tensor, gate: Tensor, positive: Tensor, known: Tensor
) -> dict[str, Tensor]:
    """What a controller reads of the validation rows. The last two are labels × rows, the others have members too."""
    gated = gate * known
    wrong = taught.clone().gt_(0).ne_(positive).mul_(gated)
    passed, losses = _total(gated), _each_alone(lambda each: CROSS_ENTROPY.value(each, positive), logits)
    return {
        "risk": 1 - _macro_f1(logits.clone().ge_(0), positive, known),
        "proxy_accuracy": (passed - _total(wrong)) / passed.clamp_min(1),
        "spread": (scores - scores.mean(2, keepdim=True)).square_().mean(2).sqrt().mean(1),
        "validation_loss": _total(losses.mul_(known)) / known.sum().clamp_min(1),
    }


def _macro_f1(decisions: Tensor, positive: Tensor, known: Tensor) -> Tensor:
    selected = decisions * known
    either = selected.sum(2) + (positive * known).sum(1)
    return (2 * selected.mul_(positive).sum(2) / either.clamp_min(1)).mean(1)


def _each_alone(function: Callable[[Tensor], Tensor], members: Tensor) -> Tensor:
    """These rows fill no whole vector register. What is left over takes another `exp`, with another last bit."""
    return torch.stack([function(member) for member in members])


def _total(values: Tensor) -> Tensor:
    return values.sum(2).sum(1)
