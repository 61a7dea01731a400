"""What is certified is true of the model that ships, whichever door it is used through."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import skops.io

from opda_cli import FairSSLClassifier, audit, load_model
from tests.helpers import quick, train
from tests.people import config_of, people, table_of
from tests.processes import in_process
from trainables.candidates import candidates
from trainables.conclusions.conclusion import conclude
from trainables.conclusions.finishing import finish
from trainables.limits.inversion import find_inversions
from trainables.limits.sample import Sample
from trainables.problem.prepared import prepare
from trainables.results.learning import why_nothing_was_learnt
from trainables.results.sentences import sentences
from trainables.training.pack import Pack

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def awkward(kind, rows=4000, seed=0):
    frame = people(rows, seed)
    if kind == "ties":
        return frame.assign(**{name: frame[name].round() for name in ("income", "debt", "height")})
    if kind == "easy":  # scores lie at 0 and 1, so prices push a quota's cut-off beyond them
        return frame.assign(
            y=(frame["income"] > 1).astype(float), income=np.sign(frame["income"] - 1) + frame["debt"] / 99
        )
    frame.loc[frame.index % 50 == 0, "sex"] = "X"
    frame.loc[frame.index % 50 == 1, "sex"] = None
    return frame


def exported(pack, folder):
    outcome = finish(pack, 0)
    folder.mkdir()
    for name, content in {**outcome.files, "result.json": json.dumps(outcome.result).encode()}.items():
        (folder / name).write_bytes(content)
    return outcome.result


@pytest.mark.parametrize(
    ("kind", "drop", "options"),
    [
        ("ties", "sex", {"max_dp": 0.05}),
        ("ties", (), {"min_ratio": 0.8, "select": 0.2, "settings": {"controller.group_thresholds": True}}),
        ("easy", (), {"min_ratio": 0.8, "select": 0.1}),
        ("easy", "sex", {"min_ratio": 0.9, "select": 0.6, "settings": {"controller.group_thresholds": True}}),
        ("small groups", "sex", {"max_dp": 0.05, "select": 0.3}),
        ("small groups", (), {"controller": "proxy-lagrangian", "max_dp": 0.1, "settings": {"decision.blind": True}}),
    ],
    ids=str,
)
def test_every_door_decides_as_the_judged_rule_does(kind, drop, options, tmp_path, capsys):
    frame, config = awkward(kind), config_of(**options)
    pack = Pack(prepare(table_of(frame, 600, drop=drop), config), [config]).train()
    pricer, result = conclude(pack, 0).pricer, exported(pack, tmp_path / "model")
    judged_rows, judged = frame.iloc[pricer.drawn.rows], pricer.decided.decisions[:, 0]
    model = load_model(tmp_path / "model")

    predicted = model.predict(judged_rows)
    judged_rows.to_csv(tmp_path / "rows.csv", index=False)
    in_process(
        capsys, "predict", tmp_path / "model", tmp_path / "rows.csv", "-o", tmp_path / "out.csv", "--reasons", "1"
    )
    written = pd.read_csv(tmp_path / "out.csv")
    explained = model.explain(judged_rows)
    doors = [
        predicted["y_prediction"],
        written["y_prediction"],
        pickle.loads(pickle.dumps(model)).predict(judged_rows[::-1])["y_prediction"][::-1],
        explained.sum(axis=1) + explained.attrs["reference_margin"] >= 0,
    ]
    if not model.reads_groups:
        doors.append(predicted["y_score"] >= model.thresholds[0])
    for decisions in doors:
        np.testing.assert_array_equal(decisions, judged)
    assert [model.predict(judged_rows[row : row + 1])["y_prediction"].item() for row in range(9)] == list(judged[:9])
    assert written.loc[judged == 0, "y_reason_1"].notna().all()

    audited = audit(judged_rows, model=tmp_path / "model", sensitive="sex").limit
    for part, counted in zip(result.limit.parts, audited.parts, strict=True):
        # An audit sees decisions alone, and so no inversion. Pricing a group that no column reveals can cause one.
        verdict = "trivial" if result.inversions and counted.verdict != "missed" else counted.verdict
        assert (part.evidence.verdict, part.evidence.gap) == (verdict, pytest.approx(counted.gap))
        assert part.evidence.interval == pytest.approx(counted.interval, abs=2e-3)
    if quota := config.limit.quota:
        assert model.predict(awkward(kind, 20_000, seed=1))["y_prediction"].mean() <= quota + 0.005


def test_no_row_that_taught_the_group_network_judges_it(monkeypatch):
    from trainables.conclusions import group_network

    taught, fit = [], group_network._fit
    monkeypatch.setattr(
        group_network, "_fit", lambda problem, rows, seed: taught.append(rows) or fit(problem, rows, seed)
    )
    config = config_of(max_dp=0.05)
    conclusion = conclude(Pack(prepare(table_of(people(3000), 300, drop="sex"), config), [config]).train(), 0)
    assert conclusion.model.group_layers and not np.isin(conclusion.pricer.drawn.rows, np.concatenate(taught)).any()


def test_a_refusal_of_someone_better_than_average_is_set_against_those_just_above_the_cut_off(tmp_path, capsys):
    frame, config = people(4000).drop(columns="height"), config_of(select=0.03)
    exported(Pack(prepare(table_of(frame, 1000, drop="sex"), config), [config]).train(), tmp_path / "model")
    applicants = pd.DataFrame({"income": [2.0, 0.6], "debt": [-0.1, -1.6]})
    applicants.to_csv(tmp_path / "rows.csv", index=False)
    in_process(
        capsys, "predict", tmp_path / "model", tmp_path / "rows.csv", "-o", tmp_path / "out.csv", "--reasons", "1"
    )
    written = pd.read_csv(tmp_path / "out.csv")
    assert (load_model(tmp_path / "model").explain(applicants) > 0).all(axis=None)
    assert written["y_prediction"].tolist() == [0, 0] and written["y_reason_1"].tolist() == ["debt", "income"]


SCORES = np.random.default_rng(0).random(6000)
GROUPS = np.arange(6000) % 2
NOISE = np.random.default_rng(1).normal(0, 0.08, 6000)


@pytest.mark.parametrize(
    ("selected", "inverted"),
    [
        (np.where(GROUPS, 0.97, 0.2) < SCORES, []),
        (SCORES + NOISE > 0.5, []),
        (SCORES + NOISE > 1.05, []),
        ((SCORES > 0.3) & ((SCORES < 0.93) | (GROUPS == 0)), ["1"]),
        ((SCORES > 0.2) & (SCORES < 0.9), ["0", "1"]),
    ],
    ids=["cut-offs by group", "reordered", "reordered at the top", "one group's best", "everyone's best"],
)
def test_inversion_is_the_refusal_of_the_best_and_nothing_else(selected, inverted):
    found = find_inversions(Sample.of_codes(GROUPS, 2), SCORES[:, None], selected[:, None])
    assert sorted(each.group for each in found) == inverted


def test_a_few_rows_or_tied_scores_show_no_inversion():
    assert not find_inversions(Sample.of_codes(GROUPS[:30], 2), SCORES[:30, None], SCORES[:30, None] < 0.8)
    assert not find_inversions(Sample.of_codes(GROUPS, 2), np.full((6000, 1), 0.5), SCORES[:, None] < 0.8)


def one_score(rows=12_000):
    """Nearly all of the best are men, so equal rates can only be had by refusing those."""
    random = np.random.default_rng(0)
    male = random.random(rows) < 0.5
    score = random.normal(0.5 * male, 0.6 + 0.5 * male)
    outcome = random.random(rows) < 1 / (1 + np.exp(-2 * score))
    return pd.DataFrame({"score": score, "sex": np.where(male, "M", "F"), "y": outcome.astype(float)})


def test_a_limit_that_prices_buy_by_inversion_is_not_met_and_says_so():
    (outcome,) = train(table_of(one_score(), 2000, drop="sex"), config_of(min_ratio=0.9, select=0.4))
    result = outcome.result
    assert (result.diagnosis, result.limit.overall, result.flags["inversion"]) == ("inversion", "trivial", True)
    assert result.limit.evidence.bound > 0.9 and result.inversions[0].top < 0.5
    assert "of the best tenth are selected" in " ".join(sentences(result))


def test_a_search_never_chooses_an_inverted_candidate():
    config = config_of(settings={"decision.blind": True, "training.epochs": 25}, min_ratio=0.9, select=0.4)
    alternatives = train(table_of(one_score(), 2000), *candidates(config))[0].result.alternatives
    assert "inversion" in [each.diagnosis for each in alternatives]
    (chosen,) = (each for each in alternatives if each.chosen)
    assert chosen.diagnosis == "healthy" and chosen.verdict != "met"


def test_a_model_of_noise_is_not_healthy_and_meets_no_limit():
    frame = people(6000).assign(y=np.random.default_rng(5).integers(0, 2, 6000).astype(float))
    (outcome,) = train(table_of(frame, 1500), config_of(max_dp=0.2))
    assert (outcome.result.diagnosis, outcome.result.limit.overall) == ("never_learnt", "trivial")


def test_a_handful_of_labels_cannot_show_that_nothing_was_learnt():
    def why(rows):
        targets = np.arange(rows)[:, None] % 2
        return why_nothing_was_learnt(0.2, np.array([0.5]), np.full((rows, 1), 0.5), targets, None)

    assert why(30) is None and "no better than chance" in why(100)


def test_a_few_dozen_labels_teach_and_a_constant_warm_up_hides_nothing(compas):
    def result(**training):
        config = quick("base", data={"label_fraction": 0.01}, training={"epochs": 20, "steps": 40, **training})
        return train(compas, config)[0].result

    learnt, constant = result(), result(prior_labels=1)
    assert learnt.diagnosis == "healthy" and learnt.validation["macro_auc"] > 0.57
    assert constant.diagnosis in ("never_learnt", "trivial_saturation")


def test_a_closed_gate_is_not_said_to_have_withstood_collapse(compas):
    (outcome,) = train(compas, quick())
    said = " ".join(sentences(outcome.result))
    assert outcome.result.flags["gate_closed"] and "in effect supervised" in said and "no masking collapse" not in said


def test_skops_keeps_a_fitted_estimator_whole():
    frame = people(2000)
    X, y = frame.drop(columns="y"), frame["y"].where(frame.index < 300)
    model = FairSSLClassifier(epochs=3, max_dp=0.1, select=0.3, blind=True).fit(X, y, frame["sex"])
    saved = skops.io.dumps(model)
    loaded = skops.io.loads(saved, trusted=skops.io.get_untrusted_types(data=saved))
    np.testing.assert_array_equal(loaded.decision_function(X), model.decision_function(X))
    pd.testing.assert_frame_equal(loaded.history_, model.history_)
    for name in ("limit_", "estimate_", "alternatives_", "choice_"):
        assert getattr(loaded, name) == getattr(model, name) and type(getattr(loaded, name)) is type(
            getattr(model, name)
        )
