"""The one judge: its mathematics against independent figures, and its error rates, summed over all possible counts."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import beta, binom, norm
from statsmodels.stats.proportion import confint_proportions_2indep

from trainables.counts.tallies import Tally
from trainables.limits import confidence
from trainables.limits.confirmation import confirm
from trainables.limits.counted import estimate, judge_limit
from trainables.limits.groups import Membership, Pairs
from trainables.limits.judge import Judge
from trainables.limits.kinds import KINDS, Limit
from trainables.limits.people import People
from trainables.limits.rates import Rates
from trainables.limits.sample import Sample
from trainables.limits.sentences import describe_limit, word_limit
from trainables.limits.tails import BROKEN, KEPT, pair_tails
from trainables.limits.verdict import LimitVerdict

GAP = Limit(max_dp=0.05)


def tallies_of(selected, sizes, names="abcdefgh"):
    counts = zip(names, sizes, selected, strict=False)
    return [Tally("y", name, int(size), int(hits), 0, 0, 0, 0) for name, size, hits in counts]


def audited(selected, sizes, limit=GAP, **options):
    return judge_limit(tallies_of(selected, sizes), limit, 30, **options)


def confirmed(selected, sizes, limit=GAP):
    """The same counts through training's door."""
    sample = Sample.of_codes(np.repeat(np.arange(len(sizes)), sizes), len(sizes))
    decisions = np.concatenate([np.arange(size) < hits for hits, size in zip(selected, sizes, strict=True)])[:, None]
    return confirm(Judge(limit), sample, decisions, decisions - 0.5)


@pytest.mark.parametrize("is_ratio", [False, True])
def test_a_tail_is_that_of_the_likelihood_ratio(is_ratio):
    random = np.random.default_rng(0)
    for _ in range(60):
        sizes = np.sort(np.round(10 ** random.uniform(0, 5, 2)))
        hits, limit = random.binomial(sizes.astype(int), random.random(2) ** 3), random.uniform(0.02, 0.98)
        factor, allowance = (limit, 0) if is_ratio else (1, limit)
        nudged = (hits + np.array([2 / 3, -2 / 3])).clip(0, sizes)

        def deviance(first, sizes=sizes, hits=nudged, factor=factor, allowance=allowance):
            fitted = np.clip([first, factor * first - allowance], 1e-14, 1 - 1e-14)
            best = np.clip(hits / sizes, 1e-14, 1 - 1e-14)
            return 2 * (hits @ np.log(best / fitted) + (sizes - hits) @ np.log((1 - best) / (1 - fitted)))

        least = minimize_scalar(deviance, bounds=(allowance, 1), options={"xatol": 1e-12}).fun
        excess = factor * nudged[0] / sizes[0] - nudged[1] / sizes[1] - allowance
        rates, pair = Rates(hits / sizes, sizes, sizes), Pairs(np.array([0]), np.array([1]))
        found = pair_tails(rates, pair, is_ratio, np.array([limit]), KEPT).item()
        assert found == pytest.approx(norm.cdf(np.sign(excess) * max(least, 0) ** 0.5), abs=1e-3)


def test_with_many_rows_the_bounds_are_the_textbooks():
    counts = (900, 2000, 1100, 3000)
    gap, ratio = (
        confint_proportions_2indep(*counts, method="score", compare=each, alpha=0.1) for each in ("diff", "ratio")
    )
    assert audited((900, 1100), (2000, 3000)).interval[1] == pytest.approx(gap[1], abs=7e-4)
    assert audited((900, 1100), (2000, 3000), Limit(min_ratio=0.8)).interval[0] == pytest.approx(1 / ratio[1], abs=2e-3)


@pytest.mark.parametrize(("hits", "rows"), [(3, 40), (50, 1000), (990, 10_000)])
def test_a_quotas_bound_is_close_to_clopper_and_pearsons(hits, rows):
    high = audited((hits, 0), (rows - 1, 1), Limit(select=0.1)).interval[1]
    assert high == pytest.approx(beta.ppf(0.95, hits + 1, rows - hits), rel=0.03)


@pytest.mark.parametrize("sizes", [(5, 5), (12, 200), (30, 30), (40, 400), (150, 150)], ids=str)
@pytest.mark.parametrize(("is_ratio", "limit"), [(False, 0.05), (False, 0.2), (False, 0.4), (True, 0.8), (True, 0.5)])
def test_on_the_limit_neither_verdict_comes_more_often_than_one_time_in_twenty(sizes, is_ratio, limit):
    """Every table of counts is one pair of groups in a long list, and is weighted by its binomial chance."""
    hits = [np.arange(size + 1) for size in sizes]
    trials = np.repeat(sizes, [size + 1 for size in sizes]).astype(float)
    rates = Rates(np.concatenate(hits) / trials, trials, trials)
    first, second = (each.ravel() for each in np.meshgrid(hits[0], hits[1] + sizes[0] + 1, indexing="ij"))

    def both_ways(claim):
        pairs = (Pairs(first, second), Pairs(second, first))
        return np.array([pair_tails(rates, each, is_ratio, np.array([limit]), claim)[0] for each in pairs])

    met, missed = both_ways(KEPT).sum(0) <= 0.05, both_ways(BROKEN).min(0) < 0.025
    for high in np.linspace(0.001 if is_ratio else limit, 1, 25):
        low = limit * high if is_ratio else high - limit
        for truth in ((high, low), (low, high)):
            chances = np.outer(*map(binom.pmf, hits, sizes, truth)).ravel()
            assert chances @ met <= 0.05 and chances @ missed <= 0.05


@pytest.mark.parametrize("limit", [Limit(max_dp=0.1), Limit(min_ratio=0.7, select=0.35)], ids=["gap", "ratio"])
def test_training_and_the_audit_agree_and_each_verdict_is_read_from_its_interval(limit):
    random, seen = np.random.default_rng(0), set()
    for _ in range(40):
        sizes = np.round(10 ** random.uniform(1.3, 3.5, random.integers(2, 5))).astype(int)
        selected = random.binomial(sizes, random.normal(0.3, 0.05, len(sizes)))
        parts = zip(audited(selected, sizes, limit).parts, confirmed(selected, sizes, limit).parts, strict=True)
        for part, evidence in parts:
            assert part.verdict == evidence.verdict and part.interval == pytest.approx(evidence.interval, abs=2e-6)
            best, worst = sorted(map(part.bound.excess, part.interval))
            assert (part.verdict == "met") == (worst <= 0) and (part.verdict == "missed") == (best > 0)
            assert part.interval[0] <= part.gap <= part.interval[1]
            seen.add(part.verdict)
    assert seen == {"met", "missed", "undetermined"}


@pytest.mark.parametrize(
    ("kind", "rates"),
    [("max-dp", (0.3,) * 3), ("max-dp", (0.2, 0.3, 0.35)), ("min-ratio", (0.3,) * 3), ("min-ratio", (0.05, 0.1, 0.12))],
)
def test_the_interval_covers_the_truth(kind, rates):
    random, sizes = np.random.default_rng(0), (400, 150, 60)
    truth = np.ptp(rates) if kind == "max-dp" else min(rates) / max(rates)
    draws = [estimate(tallies_of(random.binomial(sizes, rates), sizes), KINDS[kind]).interval for _ in range(300)]
    assert np.mean([low <= truth <= high for low, high in draws]) >= 0.94


def test_a_pair_far_inside_the_limit_adds_no_risk():
    two, three = confirmed((4000, 4400), (10_000,) * 2), confirmed((4000, 4400, 4200), (10_000,) * 3)
    assert three.risk == pytest.approx(two.risk, rel=0.01)
    assert two.risk == pytest.approx(norm.sf(0.01 / np.sqrt(0.4864 / 10_000)), rel=0.05)


@pytest.mark.parametrize(
    ("selected", "rows", "verdict"),
    [
        ((3000, 3050), 10_000, "met"),
        ((3000, 4000), 10_000, "missed"),
        ((30, 31), 100, "undetermined"),
        ((0, 0), 10_000, "trivial"),
        ((1, 0), 1000, "trivial"),
        ((997, 1000), 1000, "trivial"),
    ],
)
def test_the_verdict(selected, rows, verdict):
    assert audited(selected, (rows, rows)).verdict == verdict
    assert audited(selected, (rows, rows), trivial_because="it is flat").verdict != "met"


def test_one_persons_decision_misses_no_limit():
    assert audited((100, 1), (10_000, 1), Limit(max_dp=0.01)).verdict == "undetermined"


def test_many_verdicts_side_by_side_need_more_to_be_missed():
    assert [audited((300, 400), (1000, 1000), verdicts=count).verdict for count in (1, 50)] == [
        "missed",
        "undetermined",
    ]


def test_the_rows_that_it_asks_for_are_enough_and_not_far_too_many():
    sizes = np.array([9000, 6000, 200])
    (evidence,) = confirmed(0.4 * sizes, sizes).parts
    assert evidence.too_small == {"2": 200} and evidence.judged_groups.verdict == "met"
    more = np.array([evidence.more_needed.get(name, 0) for name in "012"])
    assert confirmed(0.4 * (sizes + more), sizes + more).verdict == "met"
    assert confirmed(0.4 * (sizes + more // 2), sizes + more // 2).verdict == "undetermined"


def test_groups_may_overlap_and_only_the_listed_pairs_are_compared():
    """Two sexes and two ages. The young are selected far more often, which only a pair of ages can show."""
    rows = np.arange(8000)
    sex, old = rows % 2, rows // 2 % 2
    members = Membership(np.tile(rows, 2), np.concatenate([sex, 2 + old]), np.ones(16_000), 4)
    decisions = (rows // 4 % 10 < 6 - 4 * old)[:, None]

    def evidence(*pairs):
        listed = Pairs(*np.array([*pairs, *(pair[::-1] for pair in pairs)]).T)
        sample = Sample(People(members, np.ones(8000)), ("y",), ("F", "M", "young", "old"), listed)
        return confirm(Judge(GAP), sample, decisions, decisions - 0.5).parts[0]

    assert (evidence((0, 1)).verdict, evidence((0, 1)).gap) == ("met", 0)
    assert (evidence((0, 1), (2, 3)).verdict, evidence((0, 1), (2, 3)).gap) == ("missed", pytest.approx(0.4))


def test_a_row_may_be_in_a_group_by_a_share():
    members = Membership(np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1]), np.array([0.9, 0.1, 0.3, 0.7]), 2)
    sample = Sample(People(members, np.ones(2)), ("y",), ("a", "b"), Pairs.of_all(2))
    rates = sample.counting(GAP.bounds[0].kind.whom, 0).rates(np.array([True, False]))
    assert rates.values == pytest.approx([0.9 / 1.2, 0.1 / 0.8])
    assert confidence.interval([rates], sample.pairs, GAP.bounds[0].kind, 0.05)[0] == 0


def test_each_part_has_its_own_verdict_and_the_worst_is_the_overall_one():
    tallies = [
        Tally("y", "F", 10_000, 4500, 5000, 5000, 4000, 500),
        Tally("y", "M", 10_000, 6500, 5000, 5000, 4000, 2500),
    ]
    judged = judge_limit(tallies, Limit(max_eo=0.05, max_fpr=0.05, select=0.6), 30)
    assert judged["verdicts"] == {"max-eo": "met", "max-fpr": "missed", "select": "met"}
    assert judged["verdict"] == judged["overall"] == "missed"
    for each in (judged, LimitVerdict.from_json(judged.to_json())):
        assert [row["Verdict"] for row in word_limit(each).table] == ["met", "missed", "met"]
    assert len(" ".join([word_limit(judged).headline, *word_limit(judged).notes]).split()) < 20

    beside_a_quota = audited((2500, 2500), (5000, 5000), Limit(max_dp=0.05, select=0.4))
    assert (beside_a_quota["verdict"], beside_a_quota["overall"]) == ("met", "missed")
    assert judge_limit(tallies, Limit(max_eo=0.05), 30, error_rates_unknown="no outcome is known").verdict != "met"


def said(limit, trivial_because=None, **groups):
    tallies = [Tally("y", None if name == "nobody" else name, *counts, 0, 0, 0, 0) for name, counts in groups.items()]
    return " ".join(describe_limit(judge_limit(tallies, limit, 30, trivial_because=trivial_because)))


def test_verdicts_at_the_edges_say_what_happened():
    even = {"a": (5000, 2500), "b": (5000, 2500)}
    assert "but it is flat" in said(GAP, "it is flat", **even)
    assert "says nothing of the 10,000 rows (50%)" in said(GAP, **even, nobody=(10_000, 10))
    text = said(GAP, a=(30_000, 9000), b=(20_000, 7400), tiny=(38, 12))
    assert "Among the 2 groups large enough to judge, the limit of 0.05 was missed" in text and "tiny (38)" in text
    assert "0.7 was met" in said(Limit(min_ratio=0.7), a=(50_000, 200), b=(50_000, 200))
    assert "quota of 0.4 was missed" in said(Limit(max_dp=0.05, select=0.4), **even)
    assert "quota of 0.005 was met" in said(Limit(select=0.005), a=(50_000, 200), b=(50_000, 200))


def test_an_end_just_beyond_the_limit_is_not_rounded_onto_it():
    judged = audited((3000, 3392), (10_000, 10_000))
    assert judged.verdict == "undetermined" and round(judged.interval[1], 3) == 0.05
    assert f"to {judged.interval[1]:.4f}" in describe_limit(judged)[0]
