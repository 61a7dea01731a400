"""Our own network, as a user would write it. As a plug-in it takes the plain engine."""

from torch import nn


class OwnShape(nn.Sequential):
    def __init__(self, inputs: int, labels: int) -> None:
        super().__init__(nn.Linear(inputs, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, labels))
