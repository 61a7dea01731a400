"""Writing to a real SQLite store."""

import shutil
import sqlite3

import pytest

from sweeps import writer as writer_module
from sweeps.export import export_run, read_result
from sweeps.job import Job
from sweeps.lookup import find_tracked
from sweeps.workspace import Workspace
from sweeps.writer import RunWriter
from tests.helpers import new_store, quick, track, train
from trainables.errors import InputError

TIMES = list(range(101, 109))


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return new_store(tmp_path_factory.mktemp("odd ?%20 name"))


def trained(table, seed):
    config = quick(seed=seed)
    return Job.of(config, table), train(table, config)[0]


def epochs(outcome, count):
    return [(at + 1, TIMES[at], row) for at, row in enumerate(outcome.history[:count])]


def stored_rows(store, run_id):
    with sqlite3.connect(store.location.database) as database:
        tables = ("metrics", "latest_metrics", "params", "tags")
        rows = {
            table: database.execute(f"SELECT * FROM {table} WHERE run_uuid = ?", [run_id]).fetchall()
            for table in tables
        }
    return {
        table: sorted(tuple(cell for cell in row if cell != run_id) for row in found) for table, found in rows.items()
    }


def test_plain_inserts_write_what_mlflows_api_writes(store, compas, monkeypatch):
    job, outcome = trained(compas, 1)

    def write():
        writer = RunWriter(store, "driver")
        writer.log_epochs(job, epochs(outcome, 3))
        return stored_rows(store, writer.finish(job, outcome, TIMES, "{}"))

    with monkeypatch.context() as patch:
        patch.setattr(store.client, "log_batch", None)
        direct = write()
    monkeypatch.setattr(writer_module, "write_batch", lambda *arguments: False)
    assert direct == write() and len(direct["metrics"]) > 200


def test_a_dead_drivers_results_are_uploaded_and_nothing_is_logged_twice(store, compas):
    (job, outcome), (unfinished, _) = trained(compas, 2), trained(compas, 3)
    dead = Workspace(store.location.state_folder, None)
    first = RunWriter(store, dead.driver)
    first.log_epochs(job, epochs(outcome, 5))
    first.start(unfinished)
    dead.claim([job.identity])
    dead.spool(job, outcome.to_bytes(), [time + 1000 for time in TIMES], "{}")

    alive = Workspace(store.location.state_folder, None)
    second = RunWriter(store, alive.driver)
    alive.recover_dead(second)
    assert (
        alive.claims_of_others() == {job.identity} and not find_tracked(store, {job.identity})[job.identity].diagnosis
    )
    dead.close(keep=True)
    alive.recover_dead(second)

    found = find_tracked(store, {job.identity, unfinished.identity})
    history = store.client.get_metric_history(found[job.identity].run_id, "signal/violation")
    assert [(point.step, point.value) for point in history] == [
        (at, row["violation"]) for at, _, row in epochs(outcome, 8)
    ]
    assert [store.client.get_run(found[each.identity].run_id).info.status for each in (job, unfinished)] == [
        "FINISHED",
        "KILLED",
    ]
    assert not dead.folder.exists()


def test_a_write_whose_answer_was_lost_creates_no_second_run(store, compas, monkeypatch):
    job, outcome = trained(compas, 4)
    create, writer = store.client.create_run, RunWriter(store, "driver")

    def lose_the_answer(*arguments, **options):
        create(*arguments, **options)
        raise ConnectionError

    with monkeypatch.context() as patch, pytest.raises(ConnectionError):
        patch.setattr(store.client, "create_run", lose_the_answer)
        writer.start(job)
    writer.finish(job, outcome, TIMES, "{}")
    (run,) = store.search(f"tags.`opda.identity` = '{job.identity}'")
    assert run.data.params["seed"] == "4"


def test_a_moved_store_still_exports_and_export_spares_other_files(compas, tmp_path):
    (run_id,) = track(new_store(tmp_path / "before"), compas, quick())
    shutil.move(tmp_path / "before", tmp_path / "after")
    moved = new_store(tmp_path / "after")
    assert read_result(moved, run_id)["diagnosis"] == "healthy"
    for _ in range(2):
        export_run(moved, run_id, tmp_path / "model")
    assert "| Female |" in (tmp_path / "model" / "MODEL_CARD.md").read_text()
    with pytest.raises(InputError, match="already holds other things"):
        export_run(moved, run_id, tmp_path)
    theirs = dict.fromkeys(("weights.safetensors", "model.json", "MLmodel", "requirements.txt"), "another tool's")
    (tmp_path / "theirs").mkdir()
    for name, text in theirs.items():
        (tmp_path / "theirs" / name).write_text(text)
    with pytest.raises(InputError, match="already holds other things"):
        export_run(moved, run_id, tmp_path / "theirs")
    assert {path.name: path.read_text() for path in (tmp_path / "theirs").iterdir()} == theirs
