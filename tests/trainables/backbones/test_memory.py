"""The adaptive gates on worked examples, and what `check_backbone` catches."""

import math
from typing import ClassVar

import pytest
import torch

from opda_cli import Backbone, check_backbone
from tests.helpers import quick, train
from trainables.backbones import BACKBONES, build_backbone
from trainables.training.labeller import Labeller


def gate_after(name, seen, asked):
    """One label's gate at the `asked` scores, when all that it remembers is the `seen` ones."""
    settings = quick(backbone={"name": name, "state_decay": 0}).backbone
    labeller = Labeller(build_backbone(settings, 20), 1, torch.device("cpu"))
    state = labeller.initial_state()
    labeller.observe(state, torch.tensor([[seen]]).logit())
    return labeller.gate(state, torch.tensor([[asked]]).logit()).flatten().tolist()


def test_flexmatch():
    # β is 1 for no and ½ for yes, whose bar is then 0.5 + 0.45/3.
    assert gate_after("flexmatch", [0.01, 0.01, 0.99, 0.6], [0.04, 0.06, 0.64, 0.66]) == [1, 0, 0, 1]
    # While most rows are unsure, they set the scale: β is ½ for no, and 0 for yes.
    assert gate_after("flexmatch", [0.01, 0.4, 0.6], [0.34, 0.36, 0.51]) == [1, 0, 1]


def test_freematch():
    # The mean confidence is 0.8 and the mean score 0.4, so the bar of yes is 0.5 + 0.3 · 0.4/0.6.
    assert gate_after("freematch", [0.1, 0.7], [0.19, 0.21, 0.69, 0.71]) == [1, 0, 0, 1]


def test_softmatch():
    # The confidences have the mean 0.8 and the variance 0.02.
    assert gate_after("softmatch", [0.1, 0.7], [0.05, 0.8, 0.3]) == pytest.approx([1, 1, math.exp(-1)], rel=1e-4)


def test_supervised_is_fixmatch_without_its_unlabelled_loss(compas):
    (ours,) = train(compas, quick("base", backbone={"name": "supervised", "confidence": 0.51}))
    (expected,) = train(compas, quick("base", backbone={"unsupervised_weight": 0}))
    assert ours.files == expected.files and not any(epoch["coverage"] for epoch in ours.history)


@pytest.mark.parametrize("name", BACKBONES)
def test_every_backbone_passes_the_check(name):
    check_backbone(name)


class OnSelf(Backbone):
    calls = 0

    def ramp(self, epoch):
        self.calls += 1
        return self.calls / 100


class OnTheClass(Backbone):
    means: ClassVar = []

    def gate(self, logits, threshold):
        self.means.append(logits.abs().mean(2, keepdim=True)[-1])
        return logits.abs() > sum(self.means) / len(self.means)


class InTheGate(Backbone):
    def initial_state(self):
        return {"bar": [0.0, 1.0]}

    def gate(self, logits, threshold):
        self.follow("bar", logits.abs().mean(2, keepdim=True))
        return logits.abs() > self.state["bar"][..., :1]


class AcrossRuns(Backbone):
    def gate(self, logits, threshold):
        return logits.abs() >= logits.abs().mean()


class Unbounded(Backbone):
    def gate(self, logits, threshold):
        return logits.abs()


class Undeclared(Backbone):
    def observe(self, logits):
        self.state["bar"] = logits.mean(2, keepdim=True)


@pytest.mark.parametrize(
    ("backbone", "message"),
    [
        (OnSelf, "After a checkpoint"),
        (OnTheClass, "After a checkpoint"),
        (InTheGate, r"gate\(\) changed the state"),
        (AcrossRuns, "depend on other runs"),
        (Unbounded, "from 0 to 1"),
        (Undeclared, "Name each in initial_state"),
    ],
)
def test_the_check_catches(backbone, message):
    with pytest.raises(AssertionError, match=message):
        check_backbone(backbone)
