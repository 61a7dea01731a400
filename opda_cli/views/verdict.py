"""The short verdict at the end of a run."""

from collections.abc import Mapping, Sequence

from opda_cli.console import paragraph, print_table, say
from opda_cli.views.story import show_story
from trainables.counts.tallies import Tally, by_label, with_interval
from trainables.documents.blocks import Grid
from trainables.limits.sentences import word_limit
from trainables.limits.verdict import MET, LimitVerdict
from trainables.names import HEALTHY
from trainables.results import sentences as verdict
from trainables.results.alternatives import record_notes, record_table
from trainables.results.comparison_words import MAY_HAVE_SEEN
from trainables.results.points_words import brief_table
from trainables.results.result import RunResult
from trainables.results.summary import summary_sentences
from trainables.results.tables import LabelSummary, fairness_table, groups_table, utility_table
from trainables.tracked import History

_LABELS_SHOWN = 4
_GROUPS_SHOWN = 10


def show_verdict(result: RunResult, signals: Mapping[str, History] | None = None) -> None:
    """A study's run comes with its `signals`, and gets its controller's story in place of advice on laws."""
    data = result.data
    say(f"\n{result.name}", "bold")
    say(
        f"Trained on {data.labelled_train_rows:,} labelled of {data.train_rows:,} rows, "
        f"and validated on {data.validation_rows:,}. "
        f"Tested on {data.test_rows:,} others, {data.labelled_test_rows:,} of them labelled.\n"
    )
    if result.scorecard or result.current:
        _show_answer(result)
        _show_for_a_committee(result)
        return
    if signals:
        show_story(signals, result.config["training"]["warmup_epochs"], result.kept_epoch)
    _show_tables(utility_table(result))
    # Beside a limit on attributes, the gaps between other groups would seem to contradict its verdict.
    if result.has_sure_groups and not (result.limit and result.limit.attributes):
        _show_tables(fairness_table(result))
        _show_labels(result.tallies or ())
        groups = groups_table(result)
        if groups and len(groups.rows) <= _GROUPS_SHOWN:
            _show_tables(groups)
    _show_chances(result)
    _show_record(result)
    _show_sentences(result, advising=signals is None)


def _show_answer(result: RunResult) -> None:
    """As the card's summary has it."""
    for sentence in verdict.opening_sentences(result):
        paragraph(sentence, "bold")
    if result.diagnosis != HEALTHY:
        paragraph(" ".join(verdict.diagnosis_sentences(result)), "bold red")
    if result.limit:
        _show_limit(result.limit)
    for sentence in summary_sentences(result, result.group_use):
        paragraph(sentence)
    _show_warnings(result)


def _show_for_a_committee(result: RunResult) -> None:
    say("")
    _show_chances(result)
    if result.scorecard:
        _show_tables(*map(brief_table, result.scorecard.cards[:_LABELS_SHOWN]))
    _show_record(result)
    if result.current and not result.current.predicted:
        paragraph(MAY_HAVE_SEEN, "dim")


def _show_record(result: RunResult) -> None:
    _show_tables(record_table(result, brief=True))
    if notes := record_notes(result):
        paragraph(" ".join(notes), "dim")


def _show_chances(result: RunResult) -> None:
    """A limit between groups states the assumption beside its verdict."""
    for report in result.group_chances or ():
        print_table(*report.table())
        is_stated = result.limit and result.limit.attributes
        paragraph(report.sentence() if is_stated else f"{report.assumption} {report.sentence()}")
        say("")


def _show_tables(*tables: Grid | None) -> None:
    for table in tables:
        if table and table.rows:
            print_table(table.headers, table.rows)
            say("")


def _show_sentences(result: RunResult, advising: bool) -> None:
    for sentence in verdict.diagnosis_sentences(result):
        paragraph(sentence, "green" if result.diagnosis == HEALTHY else "bold red")
    if result.test and result.constant_predictor and result.test["macro_f1"] <= result.constant_predictor["macro_f1"]:
        paragraph(
            "Its F1 is no higher than that of always saying yes. Judge it by AUC and balanced accuracy.", "yellow"
        )
    for sentence in [
        *verdict.accuracy_sentences(result),
        *verdict.group_use_sentences(result, result.group_use, advising),
    ]:
        paragraph(sentence)
    if choice := verdict.choice_sentences(result):
        paragraph(" ".join(choice))
    if result.limit:
        _show_limit(result.limit)
    _show_warnings(result)


def _show_warnings(result: RunResult) -> None:
    for warning in result.warnings:
        paragraph(f"Warning: {warning}", "yellow")


def _show_limit(judged: LimitVerdict) -> None:
    wording = word_limit(judged)
    paragraph(wording.headline, "bold green" if judged.overall == MET else "bold yellow")
    if wording.table:
        print_table(list(wording.table[0]), [list(row.values()) for row in wording.table])
    if wording.notes:
        paragraph(" ".join(wording.notes))


def _show_labels(tallies: Sequence[Tally]) -> None:
    labels = by_label(tallies)
    rows = []
    for label in list(labels)[:_LABELS_SHOWN]:
        summary = LabelSummary.of(labels[label])
        rows.append([label, *map(with_interval, (summary.f1, summary.balanced_accuracy, summary.selection_gap))])
    print_table(["Label (95% intervals)", "F1", "Balanced accuracy", "Selection-rate gap"], rows)
    if len(labels) > _LABELS_SHOWN:
        say(f"The model card has the other {len(labels) - _LABELS_SHOWN} labels.")
    say("")
