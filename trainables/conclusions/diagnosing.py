"""What a trained network's scores show: the diagnosis of its training, and the warnings that go with it."""

import numpy as np

from trainables.data.split import sample_of_each_group
from trainables.data.weighting import of_rows
from trainables.problem.scoring import Scorer
from trainables.results import diagnosis as failures
from trainables.results.diagnosis import Diagnosis, Gate
from trainables.results.learning import why_nothing_was_learnt
from trainables.training.member import Member

_ROWS_OF_A_GROUP = 2000  # to compare each group's scores before and after the penalty
_ROWS_IN_ALL = 50_000


def diagnose_training(member: Member, warm: Scorer, trained: Scorer) -> tuple[Diagnosis, list[str]]:
    problem, config = trained.problem, member.config
    table, train = problem.table, problem.split.train
    most = min(_ROWS_OF_A_GROUP, _ROWS_IN_ALL // len(table.groups.names))
    rows = sample_of_each_group(table, train, most, config.seed, failures.FEWEST_GROUP_ROWS)
    before, after, codes = warm.scores(rows), trained.scores(rows), table.group_codes[rows]
    history = member.history[: member.kept_epoch]
    shares = failures.group_spread_shares(before, after, codes, table)

    unlearnt = _why_unlearnt(trained, float(after.std(0).mean()) if len(rows) else history[-1]["spread"])
    diagnosis = failures.diagnose(history, config, shares, unlearnt)
    # Under a limit, the verdict speaks of the decisions.
    if config.limit or len(rows) == 0 or not any(epoch["lambda_v"] for epoch in history):
        return diagnosis, []
    sizes = np.bincount(table.group_codes[train] + 1)[1:]
    warning = failures.less_equal(before >= problem.prevalence, after >= problem.prevalence, codes, sizes)
    return diagnosis, [warning] if warning else []


def diagnose_card(scorer: Scorer) -> Diagnosis:
    """A scorecard has no gate and no warm-up. It can still have learnt nothing."""
    train = scorer.problem.split.train
    spread = float(scorer.scores(train[:: len(train) // _ROWS_OF_A_GROUP + 1]).std(0).mean())
    return Diagnosis(Gate(1, 1, ever_opened=True), False, False, {}, _why_unlearnt(scorer, spread))


def _why_unlearnt(scorer: Scorer, spread: float) -> str | None:
    problem, checked = scorer.problem, scorer.checked
    return why_nothing_was_learnt(
        spread=spread,
        prevalence=problem.prevalence,
        scores=checked.scores,
        targets=problem.table.targets[checked.rows],
        weights=of_rows(problem.label_weights, checked.rows),
    )
