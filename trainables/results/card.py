"""The model card: what the model is, how it did on held-out rows, and what those figures cannot say."""

from itertools import compress

from trainables.config import RunConfig
from trainables.counts.breakdown import group_rates
from trainables.counts.measures import SELECTION_RATE
from trainables.counts.tallies import Tally, by_label, merged, with_interval
from trainables.data.columns import how_it_was_written
from trainables.data.compared import sure_groups
from trainables.documents.blocks import Block, Bullets, Grid, Heading, Paragraph, to_markdown, to_page, to_svg
from trainables.documents.plots import Plot
from trainables.documents.sections import CAVEATS, HOW_TO_READ, limit_blocks, rate_picture, rate_table
from trainables.model.layers import sigmoid
from trainables.model.points import number_text
from trainables.model.trained import Model
from trainables.names import HEALTHY
from trainables.results import sentences as verdict
from trainables.results.alternatives import ALTERNATIVES_FILE
from trainables.results.card_limit import CURVE_FILE, cost_blocks, evidence_blocks, record_blocks
from trainables.results.explanations import group_use
from trainables.results.points_words import points_blocks
from trainables.results.result import RunResult
from trainables.results.summary import summary_sentences
from trainables.results.tables import LabelSummary, calibration_table, fairness_table, groups_table, utility_table

CARD_FILE = "MODEL_CARD.md"
PAGE_FILE = "MODEL_CARD.html"
PLOT_FILES = (CURVE_FILE, ALTERNATIVES_FILE)  # only some cards have them

_LABELS_DRAWN = 4
_NOISE_FLOOR = (
    "The noise floor is the gap that a perfectly fair model with these scores would show on these rows. "
    "On small groups, a score gap far below it is a sign of flattening, not a success."
)
_CALIBRATION = (
    "Each group's mean probability stands beside what happened, by outcomes that the probabilities had not seen. "
    "A miss is named if the odds differ by a quarter or more, and by more than chance explains among so many groups. "
    "Where a prediction is too high, the group's bad rate is worse than the model says. A group without known "
    "outcomes is not listed."
)
_TEST_ROWS = "These figures are from the test rows alone, and so are noisier than those of the summary."
_OF_A_MODEL = (
    "Intervals cover the sampling of the rows for this one model. Choosing among many models by them voids them.",
    "A push toward equal rates bends the scores. For the chance of an outcome, use the probability.",
    "Reasons say what moved the model's decision. They are not causes, and other columns can stand in for a "
    "sensitive one.",
)


def card_files(model: Model, result: RunResult, run_id: str) -> dict[str, bytes]:
    blocks = _document(model, result, run_id)
    texts = {CARD_FILE: to_markdown(blocks), PAGE_FILE: to_page(blocks)}
    texts |= {block.name: to_svg(block) for block in blocks if isinstance(block, Plot)}
    return {name: text.encode() for name, text in texts.items()}


def _document(model: Model, result: RunResult, run_id: str) -> list[Block]:
    return [
        Heading(f"Model card: {result.data.source}", 1),
        *_summary(model, result),
        *_points(model, result),
        *record_blocks(result),
        *_calibration(result),
        *evidence_blocks(result.limit),
        *_by_chances(result),
        *_held_out_results(model, result),
        *cost_blocks(result, model.labels[0].name),
        *_reasons(model, result),
        Heading("Model and data"),
        _facts(model, result, run_id),
        *(Paragraph(text) for text in result.notices or ()),
        Heading("What these figures cannot say"),
        Bullets([*_OF_A_MODEL, *CAVEATS]),
    ]


def _summary(model: Model, result: RunResult) -> list[Block]:
    blocks: list[Block] = [Heading("Summary")]
    blocks += [Paragraph(text, "unsure") for text in verdict.opening_sentences(result)]
    if result.diagnosis != HEALTHY:
        blocks += [Paragraph(text, "bad") for text in verdict.diagnosis_sentences(result)]
    blocks += limit_blocks(result.limit, "held-out") if result.limit else []
    blocks.append(Bullets([*summary_sentences(result, result.group_use or group_use(model)), _scope(model, result)]))
    return blocks + [Paragraph(f"Warning: {text}") for text in result.warnings]


def _scope(model: Model, result: RunResult) -> str:
    if result.limit and result.limit.to_limit().bounds:
        return f"The limit covers the groups of {model.group_options.described(model.groups.columns)}, and no others."
    return "No limit between groups was asked for."


def _points(model: Model, result: RunResult) -> list[Block]:
    if not (result.scorecard and model.scorecard):
        return []
    blocks = points_blocks(result.scorecard, model.scorecard, is_limited=result.alternatives is not None)
    columns = (feature.column for feature in model.encoder.features)
    if scales := [f"In '{column.name}', {read}." for column in columns if (read := how_it_was_written(column))]:
        advice = "The ranges above are on that scale. Give model.sql and model.pmml such plain numbers."
        blocks += [Heading("Numbers that were written as text", 3), Bullets(scales), Paragraph(advice)]
    return blocks


def _calibration(result: RunResult) -> list[Block]:
    table = calibration_table(result)
    if table is None:
        return []
    note = _CALIBRATION + " A row of uncertain group counts by its chances, which blurs any miss." * bool(
        result.group_chances
    )
    return [Heading("Do the probabilities hold in each group?"), table, Paragraph(note, "note")]


def _by_chances(result: RunResult) -> list[Block]:
    blocks: list[Block] = []
    for report in result.group_chances or ():
        blocks += [Heading(f"Selection rates by the chances of {report.name}"), Grid(*report.table())]
        blocks.append(Paragraph(f"{report.assumption} {report.sentence()}", "note"))
    return blocks


def _held_out_results(model: Model, result: RunResult) -> list[Block]:
    tallies = by_label(result.tallies or ())
    small_group_rows = result.config["data"]["small_group_rows"]
    rates = {label: group_rates(groups, small_group_rows) for label, groups in tallies.items()}
    bounds = result.limit.to_limit().bounds if result.limit else ()
    measures = dict.fromkeys([SELECTION_RATE, *(bound.kind.rate for bound in bounds)])

    blocks: list[Block] = [Heading("Held-out results"), Paragraph(_TEST_ROWS, "note")]
    if not result.has_sure_groups:
        rules = [f"{label.name}: {_label_rule(model, index)}" for index, label in enumerate(model.labels)]
        return [*blocks, utility_table(result), *map(Paragraph, rules)]
    if model.groups.apart:
        return [*blocks, HOW_TO_READ, utility_table(result), *_by_each_attribute(model, result, list(measures))]
    if model.group_options.chances:
        blocks.append(Paragraph(f"The groups and gaps here are those of {' × '.join(model.groups.columns)}.", "note"))
    for name in list(rates)[:_LABELS_DRAWN]:
        for measure in measures:
            blocks += rate_picture(name, rates[name], measure)
    blocks += [HOW_TO_READ, utility_table(result), fairness_table(result), Paragraph(_NOISE_FLOOR, "note")]
    if groups := groups_table(result):
        blocks.append(groups)
    for index, label in enumerate(model.labels):
        blocks.append(Heading(f"Label {label.name} (positive: {label.positive})", 3))
        blocks.append(Paragraph(f"{_label_figures(tallies[label.name])} {_label_rule(model, index)}"))
        blocks.append(rate_table("Group", rates[label.name]))
    return blocks


def _by_each_attribute(model: Model, result: RunResult, measures: list[str]) -> list[Block]:
    """Nothing was asked of the intersections, so they come last, and without a gap."""
    small_group_rows = result.config["data"]["small_group_rows"]
    blocks: list[Block] = []
    for index, (label, tallies) in enumerate(zip(model.labels, by_label(result.tallies or ()).values(), strict=True)):
        blocks += [Heading(f"Label {label.name} (positive: {label.positive})", 3), Paragraph(_label_rule(model, index))]
        for attribute, groups in sure_groups(model.groups, model.group_options).items():
            parts = {name: list(compress(model.groups.names, holds)) for name, holds in groups.items()}
            rates = group_rates(merged(tallies, parts), small_group_rows)
            for measure in measures if index < _LABELS_DRAWN else ():
                blocks += rate_picture(f"{label.name}, by {attribute}", rates, measure)
            blocks.append(rate_table(attribute, rates))
        if len(model.groups.apart) > 1:
            blocks.append(rate_table("Intersection", group_rates(tallies, small_group_rows)))
    return blocks


def _label_figures(groups: list[Tally]) -> str:
    summary = LabelSummary.of(groups)
    return (
        f"F1 {with_interval(summary.f1)}. Balanced accuracy {with_interval(summary.balanced_accuracy)}. "
        f"Selection-rate gap {with_interval(summary.selection_gap)}. "
        f"Ratio of the lowest rate to the highest {with_interval(summary.selection_ratio)}."
    )


def _label_rule(model: Model, index: int) -> str:
    if model.scorecard:
        return f"A yes takes {number_text(model.scorecard.passing_points(model.rule.cutoffs)[index])} points."
    if model.group_thresholds is not None and not model.groups.apart:
        thresholds = zip(model.groups.names, model.group_thresholds[:, index], strict=True)
        return f"Threshold: {', '.join(f'{name} {threshold:.4f}' for name, threshold in thresholds)}."
    rule = f"Threshold: {model.rule.cutoffs[index]:.4f}."
    if model.rule.prices is None:
        return rule
    prices = zip(model.compared.names, model.rule.prices[:, index], strict=True)
    named = ", ".join(f"{name} {price:+.3f}" for name, price in prices)
    if model.reads_groups:
        return f"{rule} The price of each of a row's groups is added to it: {named}."
    return f"{rule} Each group's price, times a row's chance of being in that group, is added to it: {named}."


def _reasons(model: Model, result: RunResult) -> list[Block]:
    if not result.reasons:
        return []

    def named(shares: dict[str, float]) -> str:
        marks = dict.fromkeys(model.groups.columns, " (sensitive)")
        written = {name: f"{share:.0%}" if share >= 0.01 else "under 1%" for name, share in shares.items()}
        return ", ".join(f"{name}{marks.get(name, '')} {share}" for name, share in written.items())

    rows = [[each.group, ("no", "yes")[each.decision], each.rows, named(each.columns)] for each in result.reasons]
    proxies = "No single feature reveals the group."
    if not result.has_sure_groups:
        proxies = "Proxies were not looked for, as no group is known for sure."
    elif result.proxies:
        proxies = (
            "Possible proxies are the features that best predict the group. With the share of the doubt about it that "
            f"each removes, they are: {named(result.proxies)}."
        )
    label = model.labels[0].name
    return [
        Heading("Reasons"),
        Paragraph(f"The columns that were most often the strongest reason on {label}, in a sample of test rows."),
        Grid(["Group", "Decision", "Rows", "Strongest reason"], rows),
        Paragraph(proxies),
    ]


def _facts(model: Model, result: RunResult, run_id: str) -> Grid:
    data = result.data
    features = list(dict.fromkeys(feature.column.name for feature in model.encoder.features))
    sensitive_features = [name for name in model.groups.columns if name in features]
    name = result.name or RunConfig.from_flat(result.config, version=1).run_name()
    rows = [
        ["Run", f"{name} ({run_id})" + ("" if model.scorecard else f", epoch {result.kept_epoch}")],
        ["Checks", " ".join(verdict.diagnosis_sentences(result))],
        ["Data", f"{data.rows:,} rows, {data.rows_without_group:,} without a group; fingerprint {data.fingerprint}"],
        ["Train", f"{data.train_rows:,} rows, {data.labelled_train_rows:,} labelled"],
        ["Validation", f"{data.validation_rows:,} rows, {data.labelled_validation_rows:,} labelled"],
        ["Test", f"{data.test_rows:,} rows, {data.labelled_test_rows:,} labelled"],
        ["Features", ", ".join(features)],
        ["Sensitive columns", ", ".join([*model.groups.columns, *model.group_options.chance_columns])],
        ["Sensitive columns that are features", ", ".join(sensitive_features) or "none"],
        ["Thresholds", _thresholds(model, sensitive_features)],
    ]
    if threshold := result.config.get("decision", {}).get("threshold"):
        rows.append(["Cut-off", _cutoff(model, threshold, is_limited=result.alternatives is not None)])
    if data.weighted:
        rows.append(["Weights", "Rates are weighted, and intervals use the effective sample size. Counts are of rows."])
    return Grid(["", ""], rows)


def _cutoff(model: Model, threshold: float, is_limited: bool) -> str:
    if not model.scorecard:
        return f"a calibrated probability of {threshold:g}" + ", before any prices" * (model.rule.prices is not None)
    passing = model.scorecard.passing_points(model.rule.cutoffs)
    chances = model.calibrated(sigmoid(model.scorecard.scale.logits(passing))[None])[0]
    of_labels = (
        f"{number_text(points)} points, which stand for a probability of {chance:.3f}"
        for points, chance in zip(passing, chances, strict=True)
    )
    return f"{'; '.join(of_labels)}. {threshold:g} was asked for" + ", and a limit may move that" * is_limited + "."


def _thresholds(model: Model, sensitive_features: list[str]) -> str:
    if model.group_thresholds is not None:
        return "one per group, which some laws forbid"
    if model.rule.prices is None:
        return "shared by all groups"
    if len(sensitive_features) == len(model.groups.columns) and not model.group_options.chances:
        return "The sensitive columns are features, so prices act like one threshold per group. Some laws forbid that."
    return "The prices act like thresholds on a group that is inferred from the features. Some laws forbid that."
