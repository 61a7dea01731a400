"""OPDA in your own PyTorch loop: measure a few signals each epoch, and it returns the penalty weights."""

import torch
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from opda_cli import Signals, Weights, make_controller

torch.manual_seed(0)
group = torch.rand(2000) < 0.4
x = torch.randn(2000, 4) + group[:, None] * torch.tensor([1.5, 0, 0, 0])
y = (x[:, 0] + 2 * x[:, 1] + torch.randn(2000) > 0.6).float()
labelled, validation = slice(0, 200), slice(200, 400)

model = torch.nn.Linear(4, 1)
optimiser = torch.optim.Adam(model.parameters(), lr=0.02)
controller, weights = make_controller("opda", epochs=100, warmup_epochs=20), Weights()

for epoch in range(1, 101):
    for _ in range(10):
        logits = model(x)[:, 0]
        scores = logits.sigmoid()
        gate = (scores.detach() - 0.5).abs() >= 0.45
        loss = cross_entropy(logits[labelled], y[labelled]) + cross_entropy(logits, scores.detach().round(), gate)
        violation = (scores[group].mean() - scores[~group].mean()).abs()
        entropy = cross_entropy(logits, scores)
        optimiser.zero_grad()
        (loss + weights.lambda_v * violation + weights.lambda_h * entropy).backward()
        optimiser.step()

    error = (scores[validation].round() != y[validation]).float().mean().item()
    weights = controller.step(Signals(violation=violation.item(), risk=error, coverage=gate.float().mean().item()))
    if epoch in (20, 100):
        print(f"epoch {epoch}: gap {violation:.3f}, validation error {error:.3f}")
