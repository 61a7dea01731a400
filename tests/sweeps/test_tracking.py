"""Writing to a real SQLite store."""

import contextlib
import json
import os
import shutil
import sqlite3
import sys
from dataclasses import replace
from types import SimpleNamespace

import pytest

from sweeps.compute.resources import Resources
from sweeps.driver import execute
from sweeps.driver.recorder import Observer
from sweeps.driver.workspace import Workspace
from sweeps.tracking import Experiment
from sweeps.tracking import store as store_module
from sweeps.tracking import writer as writer_module
from sweeps.tracking.export import export_run, read_result
from sweeps.tracking.job import Job
from sweeps.tracking.lookup import find_tracked
from sweeps.tracking.writer import Epoch, RunWriter
from tests.helpers import new_store, quick, track, train
from tests.processes import in_process
from trainables.errors import InputError
from trainables.limits.verdict import LimitVerdict

TIMES = list(range(101, 109))


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return new_store(tmp_path_factory.mktemp("odd ?%20 name"))


def trained(table, seed):
    config = quick(seed=seed)
    return Job.of(config, table), train(table, config)[0]


def epochs(outcome, count):
    return [Epoch(at + 1, TIMES[at], row) for at, row in enumerate(outcome.history[:count])]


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


def test_plain_selects_read_what_mlflows_api_reads(store, compas, monkeypatch):
    first, deleted, last = track(store, compas, *(quick(name, seed=5) for name in ("opda", "base", "pi")))
    store.client.delete_run(deleted)
    fields = [("attributes", "run_id"), ("attributes", "run_name"), ("attributes", "status"), ("params", "seed")]
    fields += [("metrics", "test/dp_gap"), ("tags", "opda.diagnosis"), ("tags", "absent")]
    fields = [store_module.Field(kind, key) for kind, key in fields]
    questions = [("opda.identity", None, "DESC"), ("opda.data_fingerprint", compas.fingerprint, "ASC")]
    with monkeypatch.context() as patch:
        patch.setattr(store.client, "search_runs", None)
        direct = [list(store.select(fields, *question)) for question in questions]
    monkeypatch.setattr(store_module, "read_runs", lambda *arguments: None)
    assert direct == [list(store.select(fields, *question)) for question in questions]
    assert [row[0] for row in direct[0][:2]] == [last, first]


def test_the_tag_and_the_list_give_the_overall_verdict(compas, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    store, config = new_store(tmp_path), quick({"name": "max-dp", "select": 0.3})
    (outcome,) = train(compas, config)
    quota = LimitVerdict("select", 0.3, "missed", 0.5, (0.45, 0.55))
    limit = LimitVerdict("max-dp", 0.05, "met", 0.01, (0, 0.04), quota=quota)
    outcome = replace(outcome, result=replace(outcome.result, limit=limit))
    run_id = RunWriter(store, "driver").finish(Job.of(config, compas), outcome, TIMES, "{}")
    tags = store.client.get_run(run_id).data.tags
    assert [tags[f"opda.limit_verdict{part}"] for part in ("", ".max-dp", ".select")] == ["missed", "met", "missed"]
    assert " missed " in in_process(capsys, "runs")[1]

    store.client.set_tag(run_id, "opda.limit_verdict", "met")  # as an earlier release left it
    store.client.delete_tag(run_id, "opda.limit_verdict.select")
    store.client.log_param(run_id, "controller.select", 0.3)
    assert json.loads(in_process(capsys, "runs", "--json")[1])[0]["limit_verdict"] == "missed"


def test_a_resumed_pack_logs_its_early_epochs_too(store, compas):
    (job, outcome), writer = trained(compas, 6), RunWriter(store, "driver")
    writer.log_epochs(job, epochs(outcome, 6)[4:])
    history = store.client.get_metric_history(writer.finish(job, outcome, TIMES, "{}"), "signal/violation")
    assert sorted(point.step for point in history) == list(range(1, 9))


def test_a_stopped_pack_is_offered_whole_until_it_has_ended_or_is_a_week_old(store, tmp_path):
    dead = Workspace(tmp_path, None)
    for trial, identities in {"older": ["a", "b"], "newer": ["b", "c"], "stale": ["d"]}.items():
        dead.note_checkpoint(trial, identities, "checkpoint_000000")
    for trial, days in {"older": 1, "stale": 8}.items():
        os.utime(path := dead.folder / f"{trial}.pack", (0, path.stat().st_mtime - days * 86_400))
    alive = Workspace(tmp_path, None)
    assert not alive.resumable("abcd")
    dead.close(keep=False)
    alive.recover_dead(RunWriter(store, alive.driver))
    offered = {wanted: [pack.trial for pack in alive.resumable(wanted)] for wanted in ("abcd", "ab", "a")}
    assert offered == {"abcd": ["newer"], "ab": ["older"], "a": []}
    alive.close(keep=False, ended={"b"})
    assert not list(tmp_path.iterdir())


@pytest.fixture
def command(store, compas, monkeypatch):
    """`execute` for one run, with training in this process in place of Ray. `alter` changes its outcome."""

    def run(config, alter=lambda outcome: outcome, **options):
        def train_here(runs, stopped, tables, resources, capacity, recorder, verbose):
            recorder.started("trial", [config])
            recorder.epoch("trial", 8, [None])
            recorder.finished("trial", [alter(train(compas, config)[0]).to_bytes()], "{}")

        monkeypatch.setattr(execute, "ray_session", lambda *arguments: contextlib.nullcontext())
        monkeypatch.setitem(sys.modules, "sweeps.driver.scheduler", SimpleNamespace(train=train_here))
        summary = execute.execute(
            [config], {"compas": compas}, Experiment(store.location), Resources(), Observer(), **options
        )
        (tracked,) = summary.tracked.values()
        return tracked, summary.trained

    return run


def test_retraining_keeps_the_old_run_and_the_newest_finished_one_is_reused(store, compas, command):
    config = quick(seed=7)
    old, _ = command(config)
    before = stored_rows(store, old.run_id)

    def interrupt(outcome):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        command(config, interrupt, retrain=True)
    assert command(config) == (old, 0)
    new, trained_now = command(config, retrain=True)
    assert trained_now == 1 and command(config) == (new, 0)
    newest, _ = command(config, retrain=True)
    assert command(config) == (newest, 0) and stored_rows(store, old.run_id) == before
    runs = store.search(f"tags.`opda.identity` = '{config.identity(compas.fingerprint)}'")
    assert [(run.info.run_id, run.info.status) for run in runs] == [
        (each.run_id, "FINISHED") for each in (old, new, newest)
    ]


def test_a_run_that_its_plug_in_failed_is_tried_again_but_a_diverged_one_is_not(store, command):
    def failing(**more):
        return lambda outcome: replace(outcome, result=replace(outcome.result, diagnosis="diverged", **more), files={})

    failed, _ = command(quick(seed=8), failing(failure="Traceback\nZeroDivisionError"))
    assert (
        failed.failure
        == store.client.get_run(failed.run_id).data.tags["opda.failure"]
        == "Traceback\nZeroDivisionError"
    )
    mended, trained_now = command(quick(seed=8))
    stored = store.client.get_run(mended.run_id)
    assert trained_now == 1 and stored.info.status == "FINISHED" and "opda.failure" not in stored.data.tags
    diverged, _ = command(quick(seed=9), failing())
    assert command(quick(seed=9)) == (diverged, 0)


@pytest.mark.parametrize(
    "damage", [lambda whole: whole[: len(whole) // 2], lambda whole: b"", lambda whole: whole.replace(b"0.5", b"0.6")]
)
def test_a_damaged_waiting_result_is_trained_again(store, compas, command, damage):
    config = quick(seed=10 + len(store.whole_runs()))
    dead = Workspace(store.location.state_folder, None)
    path = dead.spool(Job.of(config, compas), train(compas, config)[0].to_bytes(), TIMES, "{}")
    path.write_bytes(damage(path.read_bytes()))
    dead.close(keep=True)
    assert command(config)[1] == 1 and not dead.folder.exists()


def test_a_damaged_stored_run_names_the_way_forward(store, compas, tmp_path):
    (run_id,) = track(store, compas, quick(seed=99))
    folder, experiment = store.artifact_folder(run_id) / "model", Experiment(store.location)
    for name in ("result.json", "model.json", "weights.safetensors"):
        whole = (folder / name).read_bytes()
        for damaged in (whole[: len(whole) // 2], b"", b"[]", b'{"format": 1}', b"\xff" * 99):
            (folder / name).write_bytes(damaged)
            with pytest.raises(InputError, match=f"run {run_id} are damaged.*--retrain"):
                experiment.export(run_id, tmp_path / "model")
            if name == "result.json":
                with pytest.raises(InputError, match="--retrain"):
                    experiment.result(run_id)
        (folder / name).write_bytes(whole)
    assert not (tmp_path / "model").exists()


def test_whatever_fails_on_a_full_disk_the_disk_is_named(store, command, monkeypatch):
    def fill_the_disk(outcome):
        monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=0))
        raise EOFError  # as Ray does, on reading back a file that it could not write

    with pytest.raises(InputError, match=r"The disk that holds .*name.* is full"):
        command(quick(seed=98), fill_the_disk)
    with pytest.raises(InputError, match="is full"):
        command(quick(seed=98), lambda outcome: pytest.fail("It trained on a full disk"))
