"""A problem gets its teacher's soft labels, if the backbone learns from any."""

from dataclasses import replace

import numpy as np

from trainables.backbones import build_backbone
from trainables.config import RunConfig
from trainables.data.weighting import relative_weights
from trainables.model.layers import sigmoid
from trainables.problem.prepared import Problem
from trainables.teachers.soft_labels import Blend, SoftLabels, Teacher, fit_soft_labels

_latest: dict[tuple[object, ...], SoftLabels] = {}  # a worker that trains several packs of one split fits it once


def with_soft_labels(problem: Problem, config: RunConfig, teacher: Teacher | None = None, cores: int = 1) -> Problem:
    """The problem as it is, if the backbone makes its own labels. The blend is fitted on `cores` threads."""
    if problem.soft_labels or build_backbone(config.backbone, config.training.steps).teacher != "fitted":
        return problem
    if teacher:
        soft_labels = fit_soft_labels(problem, config.seed, teacher)
    else:
        split = problem.split
        key = (problem.table.fingerprint, problem.table.columns, config.seed, config.data)
        key += (split.labelled.tobytes(), len(split.train))  # type: ignore[assignment]
        if key not in _latest:
            _latest.clear()
            _latest[key] = fit_soft_labels(problem, config.seed, Blend(problem), cores)
        soft_labels = _latest[key]
    problem = replace(problem, soft_labels=soft_labels)
    if problem.sampling is None or problem.sampling.finding.random:
        return problem
    # The labelled rows' prevalence is not everyone's, and the teacher has scored everyone.
    weights = relative_weights(problem.table.weights, soft_labels.rows)
    prevalence = np.average(sigmoid(soft_labels.logits.astype(float)), axis=0, weights=weights)
    return replace(problem, prevalence=prevalence.clip(1e-4, 1 - 1e-4))
