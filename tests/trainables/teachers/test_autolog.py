"""MLflow's autologging sees the user's fits, and none of ours."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from tests.helpers import ROOT, new_store
from trainables.teachers.autolog import without_autolog

# In a process of its own, since autologging patches scikit-learn for good.
FITS = """
import sys

import mlflow
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression

from opda_cli import FairSSLClassifier
from tests.helpers import loans

people = loans(300)
X, y = people[["income", "debt"]], people["approved"]
mlflow.set_tracking_uri(sys.argv[1])
mlflow.sklearn.autolog(log_models=False, silent=True)
theirs = LogisticRegression().fit(X[y.notna()], y.dropna())
before = mlflow.get_run(mlflow.last_active_run().info.run_id).to_dictionary()
for teacher in (None, LogisticRegression(), FrozenEstimator(theirs)):
    FairSSLClassifier(epochs=3, teacher=teacher, settings={"training.steps": 2}).fit(X, y, people["sex"]).score(X, y)
assert [run.to_dictionary() for run in mlflow.search_runs(output_format="list")] == [before]
theirs.fit(X[y.notna()], y.dropna())
assert len(mlflow.search_runs()) == 2
"""


def test_no_inner_fit_is_logged_and_the_users_next_one_is(tmp_path):
    words = [sys.executable, "-c", FITS, new_store(tmp_path).location.uri]
    done = subprocess.run(
        words, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(ROOT)}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def test_blocks_may_overlap_and_leave_mlflows_own_pause_alone():
    from mlflow.utils import autologging_utils

    def is_paused():
        return autologging_utils._AUTOLOGGING_GLOBALLY_DISABLED

    other_threads = without_autolog()
    with ThreadPoolExecutor(1) as thread:
        with without_autolog():
            thread.submit(other_threads.__enter__).result()
        assert is_paused()
        thread.submit(other_threads.__exit__, None, None, None).result()
    assert not is_paused()
    with autologging_utils.disable_autologging():
        with without_autolog():
            pass
        assert is_paused()
