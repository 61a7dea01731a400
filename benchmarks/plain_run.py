"""One run in plain PyTorch with autograd: the same model, steps and signals as ours, with FixMatch.

It is for two large groups, whose batches need no further rows.
"""

import copy
from collections.abc import Iterator

import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy
from torch.nn.functional import cosine_similarity, one_hot
from torch.nn.utils import parameters_to_vector

from trainables.config import RunConfig
from trainables.controllers import build_controller
from trainables.controllers.interface import SCALAR_SIGNALS, Signals, Weights
from trainables.data.split import sample_of_each_group
from trainables.data.table import Table, label_blocks
from trainables.problem.prepared import prepare
from trainables.results.metrics import evaluate
from trainables.results.predictions import Predictions


class PlainRun:
    def __init__(self, table: Table, config: RunConfig) -> None:
        torch.manual_seed(config.seed)
        problem = prepare(table, config)
        self.table, self.config, self.split = table, config, problem.split
        self.inputs = torch.from_numpy(problem.encoder.encode(table.cells))
        self.targets = torch.tensor(table.targets, dtype=torch.float32)
        self.groups = one_hot(torch.tensor(table.group_codes, dtype=torch.long)).float()
        self.column_of_input = torch.tensor(
            [at for at, each in enumerate(problem.encoder.features) for _ in range(each.width)]
        )
        self.labelled, self.pool = torch.from_numpy(self.split.labelled), torch.from_numpy(self.split.train)
        self.prevalence = torch.tensor(problem.prevalence, dtype=torch.float32)
        hidden = config.training.hidden_units
        self.layers = [
            nn.Linear(problem.encoder.width, hidden),
            nn.Linear(hidden, hidden),
            nn.Linear(hidden, len(table.labels)),
        ]
        self.layers[2].bias.data = self.prevalence.logit()
        self.model = nn.Sequential(self.layers[0], nn.ReLU(True), self.layers[1], nn.ReLU(True), self.layers[2])
        self.average = copy.deepcopy(self.model).requires_grad_(False)
        self.parameters, self.averaged = list(self.model.parameters()), list(self.average.parameters())
        self.optimiser = torch.optim.AdamW(self.parameters, config.training.learning_rate, fused=True)
        self.running = torch.zeros(self.groups.shape[1], len(table.labels))
        self.shares = self.groups[self.pool].mean(0)
        self.watched = self.inputs[sample_of_each_group(table, self.split.train, 128, config.seed)]
        self.warm_spreads = torch.empty(0)

    def epochs(self) -> Iterator[dict[str, float]]:
        training = self.config.training
        controller = build_controller(self.config.controller, training.epochs, training.warmup_epochs)
        weights, step = Weights(), 0
        for epoch in range(1, training.epochs + 1):
            differences, gates = [], []
            for _ in range(training.steps):
                terms = self._terms(with_entropy=weights.lambda_h > 0)
                loss = terms["supervised_loss"] + terms["unsupervised_loss"]
                loss = loss + weights.lambda_v * terms["violation"] if weights.lambda_v else loss
                loss = loss + weights.lambda_h * terms["entropy"] if weights.lambda_h else loss
                self.optimiser.zero_grad()
                loss.backward()
                self.optimiser.step()
                step += 1
                with torch.no_grad():
                    torch._foreach_lerp_(self.averaged, self.parameters, max(1 - training.average_decay, 1 / step))  # type: ignore[arg-type]
                differences.append(terms["differences"])
                self.running.lerp_(terms["differences"], self.config.penalty.direction_rate)
                gates.append(terms["passed"])
            passed, found = torch.stack(gates), torch.stack(differences)
            squares = (found.sum(0).square() - found.square().sum(0)) / (len(found) * (len(found) - 1))
            measured = {"violation": squares.sum(1).clamp_min(0).sqrt().sum(), "coverage": passed.mean()}
            measured["ess"] = (passed.sum(1).square() / passed.square().sum(1).clamp_min(1e-12)).mean()
            measured["group_spread"] = self._group_spread(epoch)
            row = {name: value.item() for name, value in (measured | self._probe() | self._validate()).items()}
            yield {**row, "lambda_v": weights.lambda_v, "lambda_h": weights.lambda_h, **controller.report()}
            weights = controller.step(Signals(**{name: row[name] for name in SCALAR_SIGNALS}))  # type: ignore[arg-type]

    def test(self) -> dict[str, float]:
        rows, table = self.split.test, self.table
        scores = self.average(self.inputs[rows]).sigmoid().double().numpy()
        predictions = Predictions(
            scores, scores >= self.prevalence.numpy(), table.targets[rows], table.group_codes[rows]
        )
        return evaluate(predictions, label_blocks(table.labels), self.config.data.small_group_rows, floors=True)

    def _terms(self, with_entropy: bool) -> dict[str, Tensor]:
        training, backbone = self.config.training, self.config.backbone
        few, many, columns = training.labelled_batch, training.unlabelled_batch, len(self.table.columns)
        labelled = self.labelled[torch.randint(len(self.labelled), (few,))]
        unlabelled = self.pool[torch.randint(len(self.pool), (many,))]
        weak = self.inputs.index_select(0, unlabelled)
        swapped = torch.rand(many, columns) < backbone.swap_probability
        donors = torch.where(swapped, torch.randint(many, (many, columns)), torch.arange(many)[:, None])
        strong = weak.gather(0, donors.index_select(1, self.column_of_input))
        logits, weak_logits, strong_logits = self.model(torch.cat([self.inputs[labelled], weak, strong])).split(
            [few, many, many]
        )
        scores = weak_logits.sigmoid()
        gate = ((scores.detach() - 0.5).abs() >= backbone.confidence - 0.5).float()
        squares = sum(layer.weight.square().sum() for layer in self.layers)
        prior = training.prior * squares / max(len(self.labelled), training.prior_labels)
        anchor = ((scores.mean(0) - self.prevalence).square() / (2 * self.prevalence * (1 - self.prevalence))).sum()
        groups = self.groups[unlabelled]
        means = groups.T @ scores / groups.sum(0).clamp_min(1)[:, None]
        differences = self.shares @ means - means
        direction = self.running / self.running.norm(dim=1, keepdim=True).clamp_min(self.config.penalty.direction_floor)
        terms = {
            "supervised_loss": cross_entropy(logits, self.targets[labelled], reduction="sum") / few
            + prior
            + training.anchor * anchor,
            "unsupervised_loss": cross_entropy(strong_logits, scores.detach().round(), gate, reduction="sum") / many,
            "violation": (direction * differences).sum(),
            "differences": differences.detach(),
            "passed": gate.mean(1),
        }
        return terms | ({"entropy": cross_entropy(weak_logits, scores, reduction="sum") / many} if with_entropy else {})

    def _group_spread(self, epoch: int) -> Tensor:
        if epoch < self.config.training.warmup_epochs:
            return torch.ones(())
        spreads = self.average(self.watched).sigmoid().view(len(self.shares), 128, -1).std(1)
        self.warm_spreads = self.warm_spreads if len(self.warm_spreads) else spreads
        share: Tensor = (spreads / self.warm_spreads).min()
        return share

    def _probe(self) -> dict[str, Tensor]:
        terms = self._terms(with_entropy=True)
        base, fairness, entropy = (
            parameters_to_vector(torch.autograd.grad(loss, self.parameters, retain_graph=True))
            for loss in (terms["supervised_loss"] + terms["unsupervised_loss"], terms["violation"], terms["entropy"])
        )
        return {
            **{name: terms[name].detach() for name in ("supervised_loss", "unsupervised_loss", "entropy")},
            "fairness_alignment": cosine_similarity(fairness, base, 0),
            "entropy_alignment": cosine_similarity(entropy, base, 0),
            "base_gradient_norm": base.norm(),
            "fairness_gradient_norm": fairness.norm(),
        }

    def _validate(self) -> dict[str, Tensor]:
        rows = self.split.validation[: self.config.training.monitor_rows]
        logits, targets, groups = self.average(self.inputs[rows]), self.targets[rows], self.groups[rows]
        scores = logits.sigmoid()
        gate, decisions = (
            (scores - 0.5).abs() >= self.config.backbone.confidence - 0.5,
            (scores >= self.prevalence).float(),
        )

        def macro_f1(predicted: Tensor) -> Tensor:
            return (2 * (predicted * targets).sum(0) / (predicted + targets).sum(0).clamp_min(1)).mean()

        return {
            "risk": 1 - macro_f1(scores.round()),
            "proxy_accuracy": ((scores.round() == targets) & gate).sum() / gate.sum().clamp_min(1),
            "spread": scores.std(0).mean(),
            "validation_loss": cross_entropy(logits, targets),
            "validation_macro_f1": macro_f1(decisions),
            "validation_dp_gap": _gap(scores, groups),
            "validation_decision_dp_gap": _gap(decisions, groups),
        }


def _gap(values: Tensor, groups: Tensor) -> Tensor:
    sizes = groups.sum(0)
    gap: Tensor = ((groups.T @ values / sizes.clamp_min(1)[:, None] - values.mean(0)).norm(dim=1) * (sizes > 0)).sum()
    return gap
