import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binomtest
from sklearn.metrics import balanced_accuracy_score, precision_score, roc_auc_score

from trainables.counts.aucs import ScorePairs, compare_aucs
from trainables.counts.swaps import CURRENT, NEW, count_swaps
from trainables.data.weighting import squared_by_unit
from trainables.documents.blocks import to_markdown, to_page
from trainables.limits.counted import judge_limit
from trainables.limits.kinds import Limit
from trainables.results.comparison import Compared, compare
from trainables.results.comparison_words import comparison_blocks, comparison_sentences, good_enough
from trainables.results.current import Comparison

THRESHOLD = 0.7
Z = 1.959964


def people(rows, seed=0, noises=(0.6, 1.2)):
    """Two noisy chances of a good outcome, the outcome, and the group."""
    random = np.random.default_rng(seed)
    merit = random.normal(1.5, 1.3, rows)
    current, new = (1 / (1 + np.exp(-merit - noise * random.normal(size=rows))) for noise in noises)
    good = (random.random(rows) < 1 / (1 + np.exp(-merit))).astype(int)
    return current, new, good, random.integers(2, size=rows)


def compared(current, new, good, codes, weights=None, squares=None):
    decisions = (current >= THRESHOLD, new >= THRESHOLD)
    swaps = count_swaps(*decisions, good, codes, 2, weights=weights, squares=squares, chances=new)
    aucs = compare_aucs([ScorePairs(current, new, good, weights, squares)])
    return Compared("repaid", ["a", "<b>"], swaps, aucs=aucs, threshold=THRESHOLD)


def by_scikit_learn(scores, good, weights=None):
    yes = scores >= THRESHOLD
    return {
        "balanced_accuracy": balanced_accuracy_score(good, yes, sample_weight=weights),
        "auc": roc_auc_score(good, scores, sample_weight=weights),
        "bad_rate": 1 - precision_score(good, yes, sample_weight=weights),
        "gain": np.average(yes * np.where(good, 1, -7 / 3), weights=weights),
    }


@pytest.mark.parametrize("weighted", [False, True])
def test_the_figures_are_scikit_learns(weighted):
    current, new, good, codes = people(800)
    current = current.round(1)  # with ties
    weights = np.random.default_rng(1).lognormal(size=800) if weighted else None
    found = compare(compared(current, new, good, codes, weights))
    before, after = by_scikit_learn(current, good, weights), by_scikit_learn(new, good, weights)
    for name in before:
        assert (found[name], found.new[name]) == pytest.approx((before[name], after[name]))
        assert found.difference[name] == pytest.approx(after[name] - before[name])
    rates = [np.average(current >= THRESHOLD, weights=(codes == g) * (weights if weighted else 1)) for g in (0, 1)]
    assert (found.ratio, found.gap) == pytest.approx((min(rates) / max(rates), np.ptp(rates)))
    assert Comparison.from_json(json.loads(json.dumps(found, allow_nan=False))).to_json() == found.to_json()


def test_a_swap_set_holds_those_who_move_and_their_outcomes():
    current, new, good, codes = people(500)
    gained = (current < THRESHOLD) & (new >= THRESHOLD) & (codes == 1)
    found = compare(compared(current, new, good, codes)).swaps[1].gained
    assert (found.rows, found.share) == (gained.sum(), pytest.approx(gained.sum() / codes.sum()))
    assert (found.bad_rate, found.predicted_bad_rate) == pytest.approx(
        (1 - good[gained].mean(), 1 - new[gained].mean())
    )
    corrected = binomtest(int((1 - good[gained]).sum()), int(gained.sum())).proportion_ci(method="wilsoncc")
    assert found.interval == pytest.approx(tuple(corrected))


def test_in_large_samples_the_intervals_are_delongs_and_the_delta_methods():
    current, new, good, codes = people(6000)
    found = compare(compared(current, new, good, codes)).difference.intervals
    wins = [np.greater.outer(each[good == 1], each[good == 0]).astype(np.int8) for each in (current, new)]
    changed = wins[1] - wins[0]
    before, after = (current >= THRESHOLD) * 1, (new >= THRESHOLD) * 1
    influences = [yes * (good - good[yes == 1].mean()) / yes.mean() for yes in (before, after)]
    variances = {
        "auc": sum(changed.mean(axis).var() / changed.shape[1 - axis] for axis in (0, 1)),
        "balanced_accuracy": sum((after - before)[good == y].var() / (good == y).sum() for y in (0, 1)) / 4,
        "bad_rate": (influences[1] - influences[0]).var() / 6000,
        "gain": ((after - before) * np.where(good, 1, -7 / 3)).var() / 6000,
    }
    for name, variance in variances.items():
        assert np.ptp(found[name]) / 2 == pytest.approx(Z * variance**0.5, rel=0.04), name


@pytest.mark.parametrize(("labels", "noises"), [(25, (0.6, 1.2)), (150, (0.0, 0.05))])
def test_intervals_cover_the_truth_with_few_labels_or_few_swaps(labels, noises):
    truth = compare(compared(*people(200_000, 999, noises))).difference
    hits = []
    for seed in range(100):
        intervals = compare(compared(*people(labels, seed, noises))).difference.intervals
        hits.append([low <= truth[name] <= high for name, (low, high) in intervals.items()])
    assert np.mean(hits, axis=0).min() >= 0.93


def test_scores_that_rank_a_sample_alike_may_still_differ():
    current, _, good, _ = people(100)
    value, (low, high) = compare_aucs([ScorePairs(current, current**2, good)]).difference
    assert low < value == 0 < high < 0.01


def test_chunks_counts_and_copies_of_a_unit_change_nothing():
    current, new, good, codes = rows = people(600)
    whole = compared(*rows)
    halves = [[each[part] for each in rows] for part in np.split(np.argsort(current), 2)]
    assert sum(compared(*half).swaps for half in halves) == pytest.approx(whole.swaps)
    in_chunks = compare_aucs([ScorePairs(*half[:3]) for half in halves])
    assert np.hstack([np.hstack(each) for each in in_chunks]) == pytest.approx(
        np.hstack([np.hstack(each) for each in whole.aucs])
    )

    tripled = [np.repeat(each, 3) for each in rows]
    counted = count_swaps(current >= THRESHOLD, new >= THRESHOLD, good, codes, 2, people=np.full(600, 3), chances=new)
    assert counted == pytest.approx(compared(*tripled).swaps)
    by_unit = compare(compared(*tripled, squares=squared_by_unit(np.ones(1800), np.arange(1800) // 3)))
    for name, interval in compare(whole).difference.intervals.items():
        assert by_unit.difference.intervals[name] == pytest.approx(interval)


def test_the_newly_approved_without_outcomes_get_predictions_and_no_intervals():
    current, new, good, codes = people(4000, noises=(1.0, 0.0))
    found = compare(compared(current, new, np.where(current >= THRESHOLD, good, -1), codes))
    assert found.predicted
    assert (found.difference.intervals, found.auc, found.everyone.gained.bad_rate) == ({}, None, None)
    assert found.bad_rate == pytest.approx(by_scikit_learn(current, good)["bad_rate"])
    assert found.new.bad_rate == pytest.approx(by_scikit_learn(new, good)["bad_rate"], abs=0.01)
    assert (
        "The newly approved have no outcomes, so these figures are only predictions" in comparison_sentences(found)[-1]
    )
    assert not compare(compared(current, new, np.where(np.arange(4000) < 15, good, -1), codes)).predicted


@pytest.mark.parametrize(("noises", "said"), [((0, 2), "no less accurate"), ((2, 0), None)])
def test_a_current_model_that_keeps_the_limit_is_said_to_suffice_unless_it_is_worse(noises, said):
    both = compared(*people(4000, noises=noises))
    limits = tuple(judge_limit(both.tallies(model), Limit(min_ratio=0.8), 30) for model in (CURRENT, NEW))
    found = compare(replace(both, limits=limits))
    assert found.suffices == bool(said)
    assert said in good_enough(found) if said else good_enough(found) is None


@pytest.mark.parametrize("outcome", [-1, 0, 1, None])
@pytest.mark.parametrize("decisions", [(0, 0), (1, 1), (0, 1), (1, 0)])
def test_degenerate_comparisons_are_json_and_a_page(decisions, outcome):
    good = np.arange(40) % 2 if outcome is None else np.full(40, outcome)
    swaps = count_swaps(*(np.full(40, each) for each in decisions), good, np.arange(40) % 3 - 1, 2)
    found = compare(Compared("repaid", ["a", "<b>"], swaps, threshold=0.5))
    assert json.loads(json.dumps(found, allow_nan=False))["everyone"]["gained"]["rows"] == 40 * (decisions == (0, 1))
    assert "nan" not in to_markdown(comparison_blocks(found)) + " ".join(comparison_sentences(found))
    assert "&lt;b&gt;" in to_page(comparison_blocks(found))
