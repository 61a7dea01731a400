"""Networks: modules that are built as `Name(inputs, labels)`, and return logits. This file needs no torch."""

from dataclasses import dataclass
from typing import Any

from trainables.settings import Settings, setting, settings_of_part


@dataclass(frozen=True)
class NetworkSettings(Settings):
    section = "network"
    name: str = setting("mlp", "mlp, tabm, or your own as FILE.py:Name.")


@dataclass(frozen=True)
class MlpSettings(NetworkSettings):
    depth: int = setting(2, "Hidden layers.", at_least=0, at_most=16)


@dataclass(frozen=True)
class TabmSettings(NetworkSettings):
    depth: int = setting(2, "Hidden layers.", at_least=1, at_most=16)
    heads: int = setting(8, "Members of the ensemble (k).", at_least=1, at_most=64)
    dropout: float = setting(0.1, "Dropout on hidden units.", at_least=0, below=1)


NETWORKS: dict[str, type[NetworkSettings]] = {"mlp": MlpSettings, "tabm": TabmSettings}


def network_settings(given: Any) -> tuple[str, type[NetworkSettings]]:
    """The name and the settings of a built-in network or a plug-in."""
    return settings_of_part(given, NetworkSettings, NETWORKS)
