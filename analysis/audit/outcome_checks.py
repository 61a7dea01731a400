"""Did the outcomes turn out as a model's baseline leads one to expect?"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING

from trainables.counts.intervals import Interval, Proportion, wilson
from trainables.counts.significance import adjusted, fisher_p_value
from trainables.records import Record, key, optional_key

if TYPE_CHECKING:
    from trainables.model.baseline import Ranking

ALL, SELECTED, GROUP, BAND = "all", "selected", "group", "band"

_ERRORS_TO_AN_END = 1.96  # of an interval


@dataclass(frozen=True)
class _Bar:
    """What a family of checks must clear to be a finding."""

    risk: float  # of a false alarm, which its checks share
    odds_ratio: float  # a smaller miss is no news, however many people show it


_MAIN, _PARTS = _Bar(0.04, 1.25), _Bar(0.005, 1.5)
# The cross-fitted scores behind a baseline rank a little worse than the model, so good news is often no news.
_STRICTER_ON_GOOD_NEWS = 10
_AUC_RISK = 0.005
_AUC_DROP = 0.03
_ALIKE = 0.02  # between the AUCs that the probabilities of two sets of people imply


@dataclass(frozen=True, kw_only=True)
class OutcomeCheck(Record):
    """Ten or more people whose outcome is known. Each rate is a *bad rate*: the share with a negative outcome."""

    among: str = key("all, selected, group, or band of the predicted probability.")
    name: str | None = key("The group's name, or the band's range.", default=None)
    columns: tuple[str, ...] = key("The sensitive columns that make the group.", default=())
    rows: int = key("How many they are.")
    observed: float = key("What happened.")
    interval: Interval = key("Its 95% interval.")
    predicted: float = key("What the model's probabilities say.")
    expected: float | None = key("That, with the errors that they had in training. Null for an older model.")
    expected_interval: Interval | None = key("Its 95% interval, which is wide if training had few labels.")
    p_value: float | None = key("Fisher's test of `observed` against `expected`, each at its effective sample size.")
    picked: bool = key("Whether some other decision picked them from similar people. Good news then does not count.")
    drifted: bool = key("Whether they differ markedly, and beyond chance after allowing for all checks.", default=False)

    @property
    def is_main(self) -> bool:
        return self.among in (ALL, SELECTED)

    @property
    def is_skimmed(self) -> bool:
        """Whether what picked them seems to have known who would do well."""
        return self.picked and self.expected is not None and self.interval[1] < self.expected


@dataclass(frozen=True, kw_only=True)
class AucCheck(Record):
    """How well the scores rank the people whose outcome is known."""

    among: str = key("all, or selected.")
    auc: float = key("The area under the ROC curve.")
    interval: Interval = key("Its 95% interval.")
    training_auc: float | None = key("The same on the run's test rows. Null unless those people were comparable.")
    training_interval: Interval | None = key("Its 95% interval.")
    drifted: bool = key("Whether it has fallen by 0.03, and beyond chance.")


@dataclass(frozen=True, kw_only=True)
class Outcomes(Record):
    """A model's first label: what it predicted, beside what happened."""

    label: str = key("The label's name.")
    drifted: bool | None = key("Whether any check says so, here or in a stratum. Null for an older model.")
    training_labels: int | None = key("The outcomes that `expected` rests on.")
    training_labels_random: bool | None = key("Whether those were a random sample of training's people.")
    checks: tuple[OutcomeCheck, ...] = key("The first covers everyone whose outcome counts.")
    auc: AucCheck | None = key("Null with fewer than 20 of either outcome.")
    drifted_strata: tuple[str, ...] | None = optional_key("With --within: the strata whose own outcomes drifted.")

    @property
    def headline(self) -> OutcomeCheck:
        """That of the selected, where they have one."""
        return next((each for each in self.checks if each.among == SELECTED), self.checks[0])


def band_names(edges: Sequence[float]) -> list[str]:
    return [f"{low:.12g} to {high:.12g}" for low, high in pairwise([0, *edges, 1])]


def against_expected(check: OutcomeCheck, observed: Proportion, expected: float, variance: float) -> OutcomeCheck:
    """The expected rate counts as a sample of the size that would give it this variance."""
    trials = expected * (1 - expected) / variance
    sample = Proportion(expected * trials, trials)
    p_value = fisher_p_value(observed, sample)
    return replace(check, expected=expected, expected_interval=wilson(*sample), p_value=p_value)


def judged(checks: Sequence[OutcomeCheck], strata: int) -> tuple[OutcomeCheck, ...]:
    """`strata` says how many such sets of checks stand side by side."""
    main = sum(each.is_main for each in checks)
    return tuple(
        _judged(each, _MAIN, main * strata) if each.is_main else _judged(each, _PARTS, (len(checks) - main) * strata)
        for each in checks
    )


def check_auc(among: str, now: "Ranking", then: "Ranking | None", strata: int) -> AucCheck:
    """An AUC also depends on how much the people differ, so it is compared only where they are about as alike."""
    check = AucCheck(
        among=among, auc=now.auc, interval=now.interval, training_auc=None, training_interval=None, drifted=False
    )
    if then is None:
        return check
    error = math.hypot(then.auc - then.interval[0], now.interval[1] - now.auc) / _ERRORS_TO_AN_END
    more_alike = then.promised - now.promised
    if abs(more_alike) > max(_ALIKE, error):
        return check
    drop = then.auc - now.auc - max(more_alike, 0)
    p_value = math.erfc(drop / error / math.sqrt(2)) / 2
    drifted = drop > _AUC_DROP and adjusted(p_value, strata) < _AUC_RISK
    return replace(check, training_auc=then.auc, training_interval=then.interval, drifted=drifted)


def _judged(check: OutcomeCheck, bar: _Bar, checks: int) -> OutcomeCheck:
    if check.expected is None or check.p_value is None or (check.picked and check.observed < check.expected):
        return check
    lower, higher = sorted([check.observed, check.expected])
    is_marked = higher * (1 - lower) > bar.odds_ratio * lower * (1 - higher)
    risk = bar.risk if check.observed > check.expected else bar.risk / _STRICTER_ON_GOOD_NEWS
    return replace(check, drifted=is_marked and adjusted(check.p_value, checks) < risk)
