"""Each column's part in a decision: DeepLIFT with the rescale rule (Shrikumar et al., 2017).

A row's lead is its score − Σ price·P(g | x) − threshold. One backward pass shares out its distance from the
reference's lead among the inputs, exactly. The reference is the training rows' average input, and so nobody's row.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from trainables.data.encoder import Entries
from trainables.data.profile import mean_inputs
from trainables.data.table import Array
from trainables.errors import InputError
from trainables.model.decider import Decided, Decider
from trainables.model.layers import BLOCK_ROWS, ReadyLayers, blocks, settled, sigmoid

_SAME = 1e-10  # a logit that moved less than this takes its derivative
_TINY = 1e-30


@dataclass(frozen=True, eq=False)
class Explained:
    decided: Decided
    contributions: Array  # labels × rows × `model.columns`


class Explainer:
    """Decides and explains in one pass, so that the backward pass reuses the sums of the forward one."""

    def __init__(self, model: Decider, precision: type[np.floating] = np.float64, labels: slice = slice(None)) -> None:
        """Each of the `labels` to explain costs a backward pass."""
        if model.layers is None:
            raise InputError("Reasons need a network of linear layers and ReLUs, and this model has another.")
        self._model = model
        self._labels = labels
        self._precision = precision
        reference = mean_inputs(model.encoder, model.profile)
        own_scores = np.eye(len(model.labels))[:, labels]
        self._terms = [_Term(ReadyLayers(model.layers, model.encoder), own_scores, reference, precision)]
        if model.group_layers and model.rule.prices is not None:
            network = ReadyLayers(model.group_layers, model.encoder)
            self._terms.append(_Term(network, -model.rule.prices[:, labels], reference, precision))
        # Side by side, the networks' first layers are one, and each input's share takes a single product.
        first_layers = np.hstack([term.network.matrices[0] for term in self._terms])
        self._first_layer = _FirstLayer(model, own_scores.shape[1], first_layers, reference, precision)
        self.reference_leads: Array = sum(term.at_reference for term in self._terms) - model.rule.cutoffs[labels]

    def explain(self, cells: Array, group_codes: Array | None, only_rejected: bool = False) -> Explained:
        """With `only_rejected`, a row that every label selects is passed over, and its contributions are zero."""
        model = self._model
        found = np.zeros((len(self.reference_leads), len(model.columns), len(cells)), self._precision)
        all_chances = [np.empty((len(cells), term.outputs)) for term in self._terms]
        for rows, inputs in blocks(model.encoder, cells):
            passes = [term.forward(inputs) for term in self._terms]
            for chances, each in zip(all_chances, passes, strict=True):
                chances[rows] = each.chances
            if only_rejected:
                codes = None if group_codes is None else group_codes[rows]
                decided = model.decide_from([settled(each.chances) for each in passes], codes)
                rejected = np.flatnonzero(~decided.decisions.all(axis=1))
                passes = [each.of_rows(rejected) for each in passes]
                found[:, :, rows.start + rejected] = self._of_block(inputs[rejected], passes)
            else:
                found[:, :, rows] = self._of_block(inputs, passes)
        self._add_group_thresholds(found, group_codes)
        decided = model.decide_from([settled(chances) for chances in all_chances], group_codes)
        return Explained(decided, found.transpose(0, 2, 1))

    def _of_block(self, inputs: Entries, passes: list["_Pass"]) -> Array:
        by_term = [term.multipliers(each) for term, each in zip(self._terms, passes, strict=True)]
        by_label = (np.hstack(parts) for parts in zip(*by_term, strict=True))
        return self._first_layer.share_out(by_label, inputs)

    def _add_group_thresholds(self, found: Array, group_codes: Array | None) -> None:
        """The reference has no group. Sensitive columns that set the threshold together share it equally."""
        model = self._model
        if not model.reads_groups or model.rule.prices is None or group_codes is None:
            return
        indicators = model.compared.indicators(group_codes)
        for attribute, span in model.compared.spans():
            raised_by = indicators[:, span] @ model.rule.prices[span]
            for name in attribute.source.columns:
                found[:, model.columns.index(name)] -= raised_by.T[self._labels] / len(attribute.source.columns)


@dataclass(frozen=True, eq=False)
class _Pass:
    """What the backward pass needs of the forward one."""

    hidden_sums: list[Array]
    logits: Array
    chances: Array

    def of_rows(self, rows: Array) -> "_Pass":
        return _Pass([sums.take(rows, axis=0) for sums in self.hidden_sums], self.logits[rows], self.chances[rows])


class _Term:
    """One network's part in each label's lead: a weighted sum of its chances. `weights` is outputs × labels."""

    def __init__(self, network: ReadyLayers, weights: Array, reference: Array, precision: type[np.floating]) -> None:
        self.network = network
        self.outputs = len(weights)
        self._precision = precision
        first, *later = network.matrices
        *hidden_sums, self._reference_logits = network.forward_from(reference[None] @ first)
        self._reference_chances = sigmoid(self._reference_logits)
        self.at_reference = self._reference_chances[0] @ weights
        self._units = [_Relus(sums, precision) for sums in hidden_sums]
        # From the output down. They are halved, since `_Relus` doubles its slopes.
        last, *below = [matrix / 2 for matrix in reversed(later)] or [np.eye(self.outputs)]
        self._from_outputs = [np.ascontiguousarray((last * each).T, precision) for each in weights.T]
        self._downwards = [np.ascontiguousarray(matrix.T, precision) for matrix in below]

    def forward(self, inputs: Entries) -> _Pass:
        *hidden_sums, logits = self.network.forward(inputs)
        return _Pass([sums.astype(self._precision) for sums in hidden_sums], logits, sigmoid(logits))

    def multipliers(self, forward: _Pass) -> Iterator[Array]:
        """For each label, rows × units of the first layer. The units' slopes are the same for every label."""
        slopes = [units.twice_the_slopes(sums) for units, sums in zip(self._units, forward.hidden_sums, strict=True)]
        output_slopes = self._output_slopes(forward).astype(self._precision)
        for from_outputs in self._from_outputs:
            multipliers = np.dot(output_slopes, from_outputs)
            for of_layer, downwards in zip_longest(reversed(slopes), self._downwards):
                multipliers *= of_layer
                if downwards is not None:
                    multipliers = multipliers @ downwards
            yield multipliers

    def _output_slopes(self, forward: _Pass) -> Array:
        rise = forward.chances - self._reference_chances
        run = forward.logits - self._reference_logits
        if (unmoved := np.abs(run) <= _SAME).any():
            rise[unmoved] = (forward.chances * (1 - forward.chances))[unmoved]
            run[unmoved] = 1
        return np.asarray(rise / run)


class _Relus:
    """A layer's units at the reference. It is repeated for every row, which is quicker than broadcasting it."""

    def __init__(self, reference_sums: Array, precision: type[np.floating]) -> None:
        self._sums = np.tile(reference_sums.astype(precision), (BLOCK_ROWS, 1))
        self._sizes = np.abs(self._sums) + _TINY

    def twice_the_slopes(self, sums: Array) -> Array:
        """2·Δrelu / Δsum between a row's a and the reference's b, which is 1 + (a + b) / (|a| + |b|)."""
        sizes = np.abs(sums)
        sizes += self._sizes[: len(sums)]
        slopes: Array = sums + self._sums[: len(sums)]
        slopes /= sizes
        slopes += 1
        return slopes


class _FirstLayer:
    """A column's contribution is how far it moves the first layer's sums, times their multipliers."""

    def __init__(
        self, model: Decider, labels: int, matrix: Array, reference: Array, precision: type[np.floating]
    ) -> None:
        self._encoder = encoder = model.encoder
        owners = {name: position for position, name in enumerate(model.columns)}
        self._shape = labels, len(owners)
        self._precision = precision
        self._dense_matrix = matrix[encoder.dense_inputs].astype(precision)
        self._dense_reference = reference[encoder.dense_inputs, None].astype(precision)
        self._moves = np.zeros(matrix.shape, precision)  # how far each hot input moves the sums
        self._hot_owners = []
        dense_owners = []
        for feature, own in zip(encoder.features, encoder.spans, strict=True):
            if feature.is_wide:
                self._hot_owners.append(owners[feature.column.name])
                self._moves[own] = matrix[own] - reference[own] @ matrix[own]
            else:
                dense_owners += [owners[feature.column.name]] * feature.width
        self._dense_owners = np.equal.outer(np.arange(len(owners)), dense_owners).astype(precision)  # columns × inputs

    def share_out(self, multipliers_by_label: Iterable[Array], inputs: Entries) -> Array:
        """Labels × columns × rows."""
        found = np.empty((*self._shape, len(inputs.places)), self._precision)
        dense_moves = self._encoder.narrow(inputs).dense().T.astype(self._precision, order="C")
        dense_moves -= self._dense_reference
        hot_moves = [self._moves.take(places, axis=0) for places in self._encoder.wide_places(inputs)]
        for multipliers, of_label in zip(multipliers_by_label, found, strict=True):
            by_input = self._dense_matrix @ multipliers.T
            by_input *= dense_moves
            np.matmul(self._dense_owners, by_input, out=of_label)
            for column, moves in zip(self._hot_owners, hot_moves, strict=True):
                of_label[column] += np.vecdot(multipliers, moves)
        return found
