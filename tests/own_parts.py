"""Networks and penalties as a user would write them. Tests name them by this file."""

import torch
from torch import nn


class Normed(nn.Sequential):
    def __init__(self, inputs, labels, width=16):
        hidden = [nn.Linear(inputs, width), nn.BatchNorm1d(width), nn.ReLU(), nn.Dropout(0.2)]
        super().__init__(*hidden, nn.Linear(width, labels))


class Residual(nn.Module):
    """With a frozen parameter, and a buffer of whole numbers."""

    def __init__(self, inputs, labels):
        super().__init__()
        self.register_buffer("order", torch.randperm(inputs))
        self.scale = nn.Parameter(torch.full((inputs,), 1.5), requires_grad=False)
        self.first, self.last = nn.Linear(inputs, 16), nn.Linear(16, labels)
        self.block = nn.Sequential(nn.BatchNorm1d(16), nn.GELU(), nn.Dropout(0.2), nn.Linear(16, 16))

    def forward(self, inputs):
        hidden = self.first(inputs[:, self.order] * self.scale)
        return self.last(hidden + self.block(hidden))


def spread_gap(scores, groups, power=2.0):
    return sum((scores[groups == group].std(0) - scores.std(0)).abs().pow(power).sum() for group in groups.unique())


class Critic(nn.Module):
    def __init__(self, labels, groups):
        super().__init__()
        self.direction = nn.Parameter(torch.randn(groups, labels) / 10)

    def forward(self, scores, groups):
        return (self.direction.tanh()[groups] * (scores - scores.mean(0))).sum(1).mean()
