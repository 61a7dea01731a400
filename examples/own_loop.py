"""OPDA in your own PyTorch loop: a small convolutional network tells high digits from low ones, with 150 labels.

The groups are made up. One of them holds mostly high digits, and its images carry a mark in a corner.
"""

import torch
from sklearn.datasets import load_digits
from torch import nn
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from opda_cli import FairnessMeter, Weights, make_controller

torch.manual_seed(100)
torch.set_num_threads(1)
digits, order = load_digits(), torch.randperm(1797)
x = torch.tensor(digits.images / 16, dtype=torch.float32)[order, None]
y = torch.tensor(digits.target >= 5, dtype=torch.float32)[order]
group = (torch.rand(len(y)) < 0.35 + 0.3 * y).long()
x[:, 0, 0, 0] = group
validation, pool = slice(0, 300), torch.arange(300, len(y))
labelled = pool[:150]

layers = nn.Conv2d(1, 8, 3, padding=1), nn.ReLU(), nn.Conv2d(8, 8, 3, stride=2), nn.ReLU()
model = nn.Sequential(*layers, nn.Flatten(), nn.Linear(72, 1), nn.Flatten(0))
optimiser = torch.optim.Adam(model.parameters(), lr=0.003)
controller, weights = make_controller("opda", epochs=60, warmup_epochs=20), Weights()
meter = FairnessMeter(model, group[pool])

for epoch in range(1, 61):
    for _ in range(10):
        few, many = labelled[torch.randint(150, (32,))], pool[torch.randint(len(pool), (128,))]
        weak, strong = model(x[many]), model(x[many] + 0.2 * torch.randn_like(x[many]))
        loss = cross_entropy(model(x[few]), y[few]) + cross_entropy(strong, (weak > 0).float(), meter.gate(weak))
        violation, entropy = meter.penalties(weak, group[many], loss)
        optimiser.zero_grad()
        (loss + weights.lambda_v * violation + weights.lambda_h * entropy).backward()
        optimiser.step()

    signals = meter.signals(model(x[validation]), y[validation])
    weights = controller.step(signals)
    if epoch in (20, 60):
        print(f"epoch {epoch}: gap {signals.violation:.3f}, validation F1 {1 - signals.risk:.3f}")
