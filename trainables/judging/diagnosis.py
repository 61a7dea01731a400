"""Did training fail silently? The last epochs are compared with the end of the warm-up."""

from dataclasses import dataclass
from statistics import fmean

from trainables.config import RunConfig
from trainables.controllers.interface import BASELINE_EPOCHS
from trainables.names import HEALTHY, MASKING_COLLAPSE, TRIVIAL_SATURATION

EXPLANATIONS = {
    HEALTHY: "Healthy: neither masking collapse nor trivial saturation set in.",
    MASKING_COLLAPSE: "Masking collapse: the penalty wore down the model's confidence until almost no "
    "pseudo-label passed the gate, so the unlabelled rows stopped teaching it.",
    TRIVIAL_SATURATION: "Trivial saturation: the model gives nearly the same score to everyone. "
    "Its small score gap is not fairness.",
}


@dataclass(frozen=True)
class Diagnosis:
    masking_collapse: bool
    trivial_saturation: bool
    gate_never_opened: bool

    @property
    def name(self) -> str:
        if self.masking_collapse:
            return MASKING_COLLAPSE
        return TRIVIAL_SATURATION if self.trivial_saturation else HEALTHY


def diagnose(history: list[dict[str, float]], config: RunConfig) -> Diagnosis:
    warmup = config.training.warmup_epochs
    before, after = history[:warmup][-BASELINE_EPOCHS:], history[warmup:][-BASELINE_EPOCHS:]

    def fell(signal: str, share: float) -> bool:
        return fmean(row[signal] for row in after) < share * fmean(row[signal] for row in before)

    return Diagnosis(
        masking_collapse=fell("coverage", config.diagnosis.collapse_share),
        trivial_saturation=fell("spread", config.diagnosis.saturation_share),
        gate_never_opened=not any(row["coverage"] for row in history),
    )
