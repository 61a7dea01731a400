"""Names under which runs are tracked. Writers and reports both read them from here."""

from typing import Any

from trainables.errors import unknown_name

TRACKING_FORMAT = 1
EXPERIMENT = "opda"

SIGNAL = "signal/"
TEST = "test/"
VALIDATION = "validation/"
CONSTANT = "constant_predictor/"
FLAG = "flags/"

TAG_FORMAT = "opda.format"
TAG_METHOD = "opda.method_version"
TAG_IDENTITY = "opda.identity"
TAG_CONFIG = "opda.config"
TAG_SUMMARY = "opda.summary"
TAG_FINGERPRINT = "opda.data_fingerprint"
TAG_SOURCE = "opda.data_source"
TAG_ROWS = "opda.data_rows"
TAG_BLOCKS = "opda.label_blocks"
TAG_VERSIONS = "opda.versions"
TAG_DIAGNOSIS = "opda.diagnosis"
TAG_FLATTENED = "opda.flattened_groups"
TAG_FAILURE = "opda.failure"
TAG_SWEEP = "opda.sweep"
TAG_DRIVER = "opda.driver"
TAG_WORKER = "opda.worker"
TAG_LIMIT = "opda.limit_verdict"
TAG_RETRAINS = "opda.retrains"  # the id of the run that this one trains again
TAG_NAME = "opda.name"  # as in its result; MLflow's name for a run depends on its sweep
TAG_CHOSEN = "opda.chosen"  # on the candidate that a blind search chose
TAG_STOPPED = "opda.stopped_after_epoch"  # on a trial of a user's Tuner that did not reach its end
TAG_FIGURES = "opda.figures"  # on a sweep's parent run, once it has them
TAG_UNCOMMITTED = "opda.uncommitted_changes"
TAG_COMMIT = "mlflow.source.git.commit"
TAG_PARENT = "mlflow.parentRunId"
TAG_DESCRIPTION = "mlflow.note.content"

MODEL_ARTIFACT = "model"
PLUGINS_ARTIFACT = "plugins"
FIGURES_ARTIFACT = "figures"
RESULT_FILE = "result.json"

HEALTHY = "healthy"
MASKING_COLLAPSE = "masking_collapse"
TRIVIAL_SATURATION = "trivial_saturation"
GROUP_FLATTENING = "group_flattening"
INVERSION = "inversion"
NEVER_LEARNT = "never_learnt"
DIVERGED = "diverged"
# A run can show several failures. Each has a flag, and its diagnosis names the first of these that is raised.
FAILURES = (MASKING_COLLAPSE, TRIVIAL_SATURATION, GROUP_FLATTENING, NEVER_LEARNT, INVERSION)

# The flag of a run whose gate was closed by the end of the warm-up. It was in effect supervised, and cannot collapse.
GATE_CLOSED = "gate_closed"
CLOSED_COVERAGE = 0.01  # a mean coverage under this, over the last five epochs of the warm-up

# How a model's decisions use the group.
GROUP_AS_INPUT = "input"
GROUP_INFERRED = "inferred"
GROUP_UNUSED = "none"

DEVICES = ("auto", "cpu", "cuda")

# Added to a gap's name when small groups are left out.
LARGE_GROUPS = "_large_groups"
# Added after that for the gap's noise floor.
FLOOR = "_floor"

GAP_TITLES = {
    "dp_gap": "DP gap on scores",
    "decision_dp_gap": "DP gap on decisions",
    "tpr_gap": "True-positive-rate gap",
    "binary_eod": "Equalized-odds gap, first label",
    "eop_gap": "Score gap within the commonest label vector",
}


def check_device(name: str) -> None:
    if name not in DEVICES:
        raise unknown_name("device", name, DEVICES)


def block_metric(index: int, name: str) -> str:
    """Blocks go by position, because MLflow forbids most characters that a label's name can hold."""
    return f"block_{index}_{name}"


def final_metrics(result: dict[str, Any]) -> dict[str, float]:
    """A run's result under its tracked names."""
    return {
        prefix + name: float(value)
        for prefix in (TEST, VALIDATION, CONSTANT, FLAG)
        for name, value in result.get(prefix.rstrip("/"), {}).items()
    }


PACKS_PER_GPU = 4
