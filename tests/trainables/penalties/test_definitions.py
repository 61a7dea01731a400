"""Each penalty against its definition, worked out the slow way."""

from itertools import permutations

import numpy as np
import pytest
import torch
from sklearn.metrics import mutual_info_score
from sklearn.metrics.pairwise import rbf_kernel

from trainables.penalties.adversarial import Adversarial
from trainables.penalties.hsic import Hsic
from trainables.penalties.mmd import Mmd

GROUPS = np.array([0, 0, 0, 1, 1, 1, 1, 3, 3, 4])  # one group is absent, and one has a single row
SCORES = np.random.default_rng(0).random((10, 3)) / 2 + GROUPS[:, None] / 10
KERNEL = rbf_kernel(SCORES, gamma=1 / (2 * 0.3**2))


def value(kind):
    return kind(3, 5, bandwidth=0.3)(torch.tensor(SCORES), torch.tensor(GROUPS)).item()


def test_hsic_is_its_u_statistic():
    same = np.equal.outer(GROUPS, GROUPS).astype(float)
    terms = [KERNEL[i, j] * (same[i, j] + same[q, r] - 2 * same[i, q]) for i, j, q, r in permutations(range(10), 4)]
    assert value(Hsic) == pytest.approx(np.mean(terms))


def test_mmd_is_each_groups_against_the_rest():
    def among(rows):
        return np.mean([KERNEL[pair] for pair in permutations(np.flatnonzero(rows), 2)])

    sides = [group == GROUPS for group in (0, 1, 3)]
    assert value(Mmd) == pytest.approx(sum(among(own) + among(~own) - 2 * KERNEL[own][:, ~own].mean() for own in sides))


def test_a_trained_adversary_finds_the_mutual_information():
    torch.manual_seed(0)
    scores = torch.tensor([0.2] * 50 + [0.8] * 50)[:, None]
    groups = torch.tensor([0] * 45 + [1] * 5 + [0] * 20 + [1] * 30)
    penalty = Adversarial(labels=1, groups=3)
    optimiser = torch.optim.Adam(penalty.parameters(), lr=0.03, maximize=True)
    for _ in range(150):
        optimiser.zero_grad()
        (found := penalty(scores, groups)).backward()
        optimiser.step()
    assert found.item() == pytest.approx(mutual_info_score(scores[:, 0] > 0.5, groups), abs=1e-3)
