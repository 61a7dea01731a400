"""Networks as a user would write them. As plug-ins they take the plain engine."""

from torch import Tensor, nn


class OwnShape(nn.Sequential):
    def __init__(self, inputs: int, labels: int) -> None:
        super().__init__(nn.Linear(inputs, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, labels))


class Residual(nn.Module):
    def __init__(self, inputs: int, labels: int) -> None:
        super().__init__()
        self.first, self.last = nn.Linear(inputs, 32), nn.Linear(32, labels)
        self.block = nn.Sequential(nn.BatchNorm1d(32), nn.ReLU(), nn.Dropout(0.1), nn.Linear(32, 32))

    def forward(self, inputs: Tensor) -> Tensor:
        hidden = self.first(inputs)
        logits: Tensor = self.last(hidden + self.block(hidden))
        return logits
