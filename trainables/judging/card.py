"""The model card: what the model is, how it did on held-out rows, and what those figures cannot say."""

from typing import Any

from trainables.config import RunConfig
from trainables.files.markdown import escape, table
from trainables.judging import intervals
from trainables.judging import tallies as audit
from trainables.judging.verdict import sentences
from trainables.model.trained import Model

CARD_FILE = "MODEL_CARD.md"

_LIMITS = """\
- Equal selection rates are one notion of fairness. Where base rates differ, they force unequal error rates.
- The figures describe rows like the test rows. Measure again when the people or the process change.
- Error rates use labelled rows only. If those were not a random sample, such as approved loans alone, they mislead.
- Labels that record past decisions carry the bias of those decisions.
- Only the groups above were checked. Subgroups, and people with no recorded group, may fare differently.
- Intervals cover the sampling of the test rows for this one model. Choosing among many models by them voids them.
- A fairness penalty bends the scores. They are not calibrated probabilities.
- Other columns can stand in for a sensitive one. None of this is legal advice."""


def model_card(model: Model, result: dict[str, Any], run_id: str) -> str:
    tallies = audit.by_label([audit.Tally(**each) for each in result["tallies"]])
    verdict = sentences(result)
    sections = [
        f"# Model card: {escape(result['data']['source'])}",
        "## Verdict",
        *map(escape, verdict),
        "## Model and data",
        _facts(model, result, run_id),
        "## Held-out results",
        "Brackets hold 95% intervals.",
        _overall(result),
    ]
    for index, label in enumerate(model.labels):
        sections += [
            f"### Label {escape(label.name)} (positive: {escape(label.positive)})",
            *_label(model, index, tallies[label.name]),
        ]
    return "\n\n".join([*sections, "## Limits of these measures", _LIMITS]) + "\n"


def _facts(model: Model, result: dict[str, Any], run_id: str) -> str:
    data, features = result["data"], [feature.column.name for feature in model.encoder.features]
    used = [name for name in model.groups.columns if name in features]
    rows = [
        [
            "Run",
            f"{RunConfig.from_flat(result['config']).run_name()} ({run_id}), epoch {result['kept_epoch']}",
        ],
        [
            "Data",
            f"{data['rows']:,} rows, {data['rows_without_group']:,} without a group; fingerprint {data['fingerprint']}",
        ],
        *(
            [part.capitalize(), f"{data[f'{part}_rows']:,} rows, {data[f'labelled_{part}_rows']:,} labelled"]
            for part in ("train", "validation", "test")
        ),
        ["Features", ", ".join(features)],
        ["Sensitive columns", ", ".join(model.groups.columns)],
        ["Sensitive columns that are features", ", ".join(used) or "none"],
        [
            "Thresholds",
            "shared by all groups" if model.group_thresholds is None else "one per group, which some laws forbid",
        ],
    ]
    return table(["", ""], rows)


def _overall(result: dict[str, Any]) -> str:
    measures = [
        ("Macro-F1", "macro_f1", result["constant_predictor"]["macro_f1"]),
        ("Macro ROC AUC", "macro_auc", 0.5),
        ("Balanced accuracy", "balanced_accuracy", 0.5),
        ("DP gap on scores", "dp_gap", 0),
        ("DP gap on decisions", "decision_dp_gap", 0),
    ]
    rows = [
        [title, f"{result['test'][key]:.3f}", f"{floor:.3f}"] for title, key, floor in measures if key in result["test"]
    ]
    return table(["Measure", "Model", "Always yes"], rows)


def _label(model: Model, index: int, groups: list[audit.Tally]) -> list[str]:
    summary = {key: audit.with_interval(value) for key, value in audit.label_summary(groups).items()}
    ratio = intervals.smallest_ratio(
        [[(each.selected, each.rows) for each in groups if each.group is not None and each.rows]]
    )
    facts = (
        f"F1 {summary.get('f1', 'n/a')}. Balanced accuracy {summary.get('balanced_accuracy', 'n/a')}. "
        f"Selection-rate gap {summary['selection_gap']}. "
        f"Selection-rate ratio, lowest to highest: {audit.with_interval(ratio)}; the four-fifths rule asks for 0.8."
    )
    thresholds: Any = [] if model.group_thresholds is None else model.group_thresholds[:, index]
    by_group: dict[str | None, float] = dict(zip(model.groups.names, thresholds, strict=False))
    rows = [
        [
            "(no group)" if each.group is None else each.group,
            each.rows,
            each.positive + each.negative,
            f"{by_group.get(each.group, model.thresholds[index]):.4f}",
            _rate(each.selected, each.rows),
            _rate(each.positive - each.true_positive, each.positive),
            _rate(each.false_positive, each.negative),
        ]
        for each in groups
    ]
    return [
        facts,
        table(
            [
                "Group",
                "Rows",
                "Labelled",
                "Threshold",
                "Selection rate",
                "False-negative rate",
                "False-positive rate",
            ],
            rows,
        ),
    ]


def _rate(successes: int, trials: int) -> str:
    return audit.with_interval((successes / trials, intervals.wilson(successes, trials)) if trials else None)
