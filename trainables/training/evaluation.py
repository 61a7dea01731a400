"""The end of a run: its model, and the only reading of the test rows."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from trainables.config import RunConfig
from trainables.controllers.max_dp import MaxDpSettings
from trainables.data.table import NO_GROUP, UNLABELLED, Array, Table, label_blocks
from trainables.errors import listing
from trainables.judging import tallies as audit
from trainables.judging.diagnosis import Diagnosis, diagnose
from trainables.judging.metrics import Predictions, constant_predictor, evaluate
from trainables.judging.outcome import RESULT_FORMAT, Outcome
from trainables.limits.thresholds import fit_group_thresholds
from trainables.model.trained import Model
from trainables.names import DIVERGED
from trainables.training.pack import Pack
from trainables.training.problem import Problem


def kept_model(pack: Pack, index: int) -> Model:
    problem, settings = pack.problem, pack.members[index].config.controller
    table, pool = problem.table, problem.split.train
    model = Model(problem.encoder, pack.kept_layers(index), table.labels, table.groups, problem.prevalence)
    if isinstance(settings, MaxDpSettings) and settings.group_thresholds:
        scores, groups = model.scores(table.cells[pool]), len(table.groups.names)
        thresholds = fit_group_thresholds(scores, table.group_codes[pool], groups, model.thresholds, settings)
        return replace(model, group_thresholds=thresholds)
    return model


def predictions(model: Model, table: Table, rows: Array) -> Predictions:
    scores, groups = model.scores(table.cells[rows]), table.group_codes[rows]
    return Predictions(scores, model.decide(scores, groups), table.targets[rows], groups)


def finish(pack: Pack, index: int) -> Outcome:
    member, table, split = pack.members[index], pack.problem.table, pack.problem.split
    config = member.config
    result: dict[str, Any] = {
        "format": RESULT_FORMAT,
        "config": config.nested(),
        "data": _data_summary(pack.problem),
    }
    if member.diverged:
        reason = f"The loss stopped being finite in epoch {len(member.history) + 1}."
        warnings = [f"{reason} Lower the penalty's weight or training.learning_rate."]
        return Outcome(member.history, {**result, "diagnosis": DIVERGED, "warnings": warnings})

    model = kept_model(pack, index)
    diagnosis = diagnose(member.history[: member.kept_epoch], config)
    blocks, small = label_blocks(table.labels), config.data.small_group_rows
    validation = evaluate(predictions(model, table, split.validation), blocks, small)
    test = predictions(model, table, split.test)
    tallies = audit.tally(test, table)
    result |= {
        "diagnosis": diagnosis.name,
        "flags": asdict(diagnosis),
        "kept_epoch": member.kept_epoch,
        "test": evaluate(test, blocks, small),
        "validation": validation,
        "constant_predictor": constant_predictor(test.targets),
        "warnings": _warnings(config, diagnosis, validation, tallies),
        "tallies": [vars(each) for each in tallies],
    }
    if isinstance(config.controller, MaxDpSettings):
        result["limit"] = audit.judge_limit(tallies, config.controller.limit, small, diagnosis.trivial_saturation)
    return Outcome(member.history, result, model.files())


def _data_summary(problem: Problem) -> dict[str, Any]:
    table, split = problem.table, problem.split
    has_label = (table.targets != UNLABELLED).any(1)
    return {
        "source": table.source,
        "fingerprint": table.fingerprint,
        "blocks": list(label_blocks(table.labels)),
        "rows": len(table),
        "rows_without_group": int((table.group_codes == NO_GROUP).sum()),
        "train_rows": len(split.train),
        "labelled_train_rows": len(split.labelled),
        "validation_rows": len(split.validation),
        "labelled_validation_rows": int(np.sum(has_label[split.validation])),
        "test_rows": len(split.test),
        "labelled_test_rows": int(np.sum(has_label[split.test])),
    }


def _warnings(
    config: RunConfig, diagnosis: Diagnosis, validation: dict[str, float], tallies: list[audit.Tally]
) -> list[str]:
    warnings = []
    if diagnosis.gate_never_opened:
        warnings.append("The confidence gate never opened: no pseudo-label was ever used.")
    if validation.get("macro_auc", 1) <= 0.5:
        warnings.append(f"Validation AUC is {validation['macro_auc']:.3f}, which is no better than chance.")
    if constant := audit.constant_labels(tallies):
        warnings.append(f"Every test row gets the same decision on: {listing(constant)}.")
    fewest = config.data.small_group_rows
    if small := {each.group: each.rows for each in tallies if each.group is not None and each.rows < fewest}:
        named = "; ".join(f"{group} ({rows})" for group, rows in small.items())
        warnings.append(f"These groups have fewer than {fewest} test rows, so their gaps are mostly noise: {named}.")
    return warnings
