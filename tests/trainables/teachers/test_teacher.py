import threading

import numpy as np
import pytest

from opda_cli import InputError
from sweeps.compute.resources import Resources
from tests.helpers import loans, read_frame, train
from trainables.config import RunConfig
from trainables.problem.prepared import prepare
from trainables.teachers import soft_labels as teacher
from trainables.teachers.blend import encode_sparsely

SHORT = {"training.epochs": 12, "backbone": "blend", "seed": 100}


def soft_labels(problem):
    return teacher.fit_soft_labels(problem, 0, teacher.Blend(problem))


def test_the_teacher_is_cross_fitted_on_rows_that_it_has_not_seen(tmp_path):
    coin = np.random.default_rng(0).choice(["yes", "no"], 600)
    problem = prepare(read_frame(loans().assign(approved=coin), tmp_path).table, RunConfig.from_flat(SHORT))
    taught = soft_labels(problem)
    assert taught.cross_fitted_rows.tolist() == sorted([*problem.split.train, *problem.split.validation])
    assert np.mean((taught.cross_fitted_scores > 0.5) == problem.table.targets[taught.cross_fitted_rows]) < 0.6
    assert np.abs(taught.logits).max() < 1


def test_hidden_labels_keep_validation_from_teaching(compas):
    problem = prepare(compas, RunConfig.from_flat(SHORT))
    assert soft_labels(problem).cross_fitted_rows.tolist() == problem.split.labelled.tolist()


@pytest.mark.parametrize("scale", [lambda margin: 1 / (1 + np.exp(-margin)), lambda margin: 600 - 40 * margin])
def test_a_users_scores_teach_what_a_few_labels_could_not(tmp_path, scale):
    frame = loans(6000, labelled=1)
    margin = 4 * np.sin(12 * frame["debt"])
    frame = frame.assign(approved=(margin > 0).astype(float).where(frame.index < 100), old=scale(margin))
    table = read_frame(frame, tmp_path, teacher_scores=("old",)).table
    (outcome,) = train(table, RunConfig.from_flat({**SHORT, "training.epochs": 40, "controller": "base"}))
    assert outcome.result["test"]["macro_auc"] > 0.95 and "old" not in [each.name for each in table.columns]
    with pytest.raises(InputError, match="needs --backbone blend"):
        prepare(table, RunConfig())


def test_every_row_of_a_large_pool_is_taught_by_one_fold(tmp_path, monkeypatch):
    problem = prepare(read_frame(loans(6000, labelled=0.3), tmp_path).table, RunConfig.from_flat(SHORT))
    by_all = soft_labels(problem)
    monkeypatch.setattr(teacher, "_LARGE_POOL", 1000)
    monkeypatch.setattr(teacher, "_CHUNK_VALUES", 2000)
    by_one = soft_labels(problem)
    assert 0 < np.abs(by_one.logits - by_all.logits).max() < 0.5 * by_all.logits.std()
    assert np.array_equal(by_one.cross_fitted_scores, by_all.cross_fitted_scores)


def test_the_teacher_uses_the_cores_that_it_is_given_and_teaches_the_same(compas, monkeypatch):
    problem, fit, threads = prepare(compas, RunConfig.from_flat(SHORT)), teacher.Blend.fit, set()
    monkeypatch.setattr(teacher.Blend, "fit", lambda *given: threads.add(threading.get_ident()) or fit(*given))
    alone = soft_labels(problem)
    assert threads == {threading.get_ident()}
    threads.clear()
    shared = teacher.fit_soft_labels(problem, 0, teacher.Blend(problem), cores=3)
    assert len(threads) == 3
    assert np.array_equal(shared.logits, alone.logits)
    assert np.array_equal(shared.cross_fitted_scores, alone.cross_fitted_scores)


def test_packs_share_out_idle_cores_unless_the_user_sets_a_bound():
    assert [Resources().cores_for_each(packs, cores_here=8) for packs in (1, 3, 20)] == [8, 2, 1]
    bounds = [{"cpus_per_trial": 2}, {"cpus_per_trial": 0.5}, {"max_concurrent": 1}, {"address": "127.0.0.1:1"}]
    assert [Resources(**bound).cores_for_each(1, cores_here=8) for bound in bounds] == [2, 1, 1, 1]


def test_a_large_teacher_learns_the_same_from_sparse_inputs(tmp_path, monkeypatch):
    frame = loans(1500).assign(branch=[f"branch {row % 30}" for row in range(1500)])
    problem = prepare(read_frame(frame, tmp_path).table, RunConfig.from_flat(SHORT))
    encoder, cells = problem.encoder, problem.table.cells
    assert any(feature.is_wide for feature in encoder.features)
    assert np.array_equal(encode_sparsely(encoder, cells).toarray(), encoder.encode(cells))
    dense = soft_labels(problem)
    monkeypatch.setattr(teacher, "_MOST_DENSE_VALUES", 0)
    assert np.abs(soft_labels(problem).logits - dense.logits).mean() < 0.05 * dense.logits.std()
