"""`opda run` on COMPAS, and everything that reads its store."""

import json
import re
import shutil

import pandas as pd
import pytest
from playwright.sync_api import expect

from analysis.runs import load_study
from opda_cli.views.sweep_figures import log_figures
from sweeps.driver.execute import Summary
from sweeps.tracking import Experiment
from sweeps.tracking.job import Job
from sweeps.tracking.writer import RunWriter
from tests.helpers import QUICK_FLAGS, quick, train
from tests.pipeline.checks import assert_like_an_unbroken_sweep, tracked
from tests.processes import browser_page, free_port, in_process, mlflow_server, opda, start, until
from trainables.data.download import data_folder

RUN = ["run", "--dataset", "compas", "--controller", "opda", "--seed", 100, *QUICK_FLAGS]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    command = opda(folder, *RUN, "--json")
    return folder, json.loads(command.stdout), command.stderr


def test_the_json_and_the_tracked_run(finished, compas):
    folder, result, stderr = finished
    promised = (
        "macro_f1 micro_f1 dp_gap eop_gap decision_dp_gap macro_auc balanced_accuracy primary_f1 binary_dp binary_eod"
    )
    assert set(promised.split()) <= set(result["test"]) and {"macro_f1", "primary_f1"} <= set(
        result["constant_predictor"]
    )
    assert result["config"]["controller"]["rho"] == 0.9 and not result["reused"]
    assert re.search(r"Reading compas.*Starting Ray.*Warm-up.*Saving", stderr, re.DOTALL)
    assert not re.search(r"INFO|WARNING|\.cc:", stderr)
    (run,) = assert_like_an_unbroken_sweep(folder, compas, [quick()])
    assert run.info.run_id == result["run_id"] and run.info.run_name.startswith("opda · seed 100 · compas")
    assert run.data.params["controller.rho"] == "0.9" and run.data.tags["opda.diagnosis"] == result["diagnosis"]
    assert run.data.tags["opda.data_fingerprint"] == compas.fingerprint and "torch" in run.data.tags["opda.versions"]
    signals = "violation risk coverage proxy_accuracy ess lambda_v lambda_h budget fairness_share spread drive"
    assert {f"signal/{name}" for name in signals.split()} <= set(run.data.metrics)


def test_no_persons_name_is_stored(finished):
    people = pd.read_csv(next(data_folder().rglob("compas-scores-two-years.csv")), usecols=["name", "dob"], nrows=50)
    stored = b"".join(path.read_bytes() for path in finished[0].rglob("*") if path.is_file())
    assert not [text for text in people.to_numpy().ravel() if text.encode() in stored]


def test_a_repeat_trains_nothing_and_gives_the_verdict(finished, capsys, monkeypatch):
    folder, result, _ = finished
    monkeypatch.chdir(folder)
    code, out, err = in_process(capsys, *RUN)
    assert code == 0 and "already tracked" in err and len(tracked(folder)[1]) == 1
    assert re.search(
        rf"Macro-F1 +{result['test']['macro_f1']:.3f} +{result['constant_predictor']['macro_f1']:.3f}", out
    )
    assert all(text in out for text in ("DP gap on scores", "DP gap on decisions", "Healthy", "opda ui"))
    assert re.search(r"Fairness weight +[▁-█]{8} +0\.000 ", out) and "laws" not in out
    assert result["run_id"][:8] in in_process(capsys, "runs")[1]
    assert (
        in_process(capsys, "export", result["run_id"][:8], "later")[0] == 0
        and (folder / "later" / "MODEL_CARD.md").exists()
    )


@pytest.fixture
def moved_with_a_sweep(finished, compas, tmp_path):
    folder = shutil.copytree(finished[0], tmp_path / "moved")
    experiment, configs = Experiment.at(f"sqlite:///{folder / 'mlflow.db'}"), [quick("base"), quick("static")]
    writer = RunWriter(experiment.store, "test")
    parent = writer.open_sweep("sweep lambda", "key")
    for config, outcome in zip(configs, train(compas, *configs), strict=True):
        writer.finish(Job.of(config, compas), outcome, list(range(8)), "{}")
    log_figures(Summary({}, parent_id=parent), load_study(experiment), ["all"], experiment)
    return folder


def test_the_ui_shows_results_curves_and_a_sweeps_runs_and_figures(finished, moved_with_a_sweep):
    folder, result = moved_with_a_sweep, finished[1]
    with start(folder, "ui", "--port", free_port()) as ui:
        ui.until(lambda: "Ctrl-C" in ui.stdout)
        url, figures_url = re.findall(r"http://127\.0\.0\.1\S+", ui.stdout)
        listening = {
            each.laddr.ip
            for process in ui.descendants()
            for each in process.net_connections()
            if each.status == "LISTEN"
        }
        assert listening == {"127.0.0.1"}
        with browser_page() as page:
            page.set_default_timeout(120_000)
            page.set_viewport_size({"width": 1280, "height": 800})
            page.goto(url)
            page.get_by_role("link", name="base · seed 100").wait_for()  # though it is nested below its sweep
            for column, value in (("opda.diagnosis", "healthy"), ("test/macro_f1", str(result["test"]["macro_f1"]))):
                expect(page.get_by_role("columnheader", name=column).first).to_be_in_viewport(timeout=120_000)
                page.get_by_role("gridcell", name=value[:6]).first.wait_for()
            page.goto(page.url + "&compareRunsMode=CHART")
            for chart in ("signal/lambda_v", "signal/coverage"):
                page.get_by_role("heading", name=chart).first.wait_for()
            page.wait_for_selector(".scatterlayer .js-line", state="attached")
            page.goto(f"{figures_url}/figures/frontier.png")
            page.wait_for_function("[...document.images].some(image => image.naturalWidth > 400)")
            page.goto(url.partition("&viewStateShareKey")[0])
            page.reload()
            page.get_by_role("link", name="opda · seed 100").wait_for()
            for shown in (r"compas \(\w{8}\)", "^opda run$"):  # the Dataset and Source columns
                page.get_by_role("gridcell").get_by_text(re.compile(shown)).first.wait_for()
            page.goto(f"{url.partition('?')[0]}/{result['run_id']}")
            page.get_by_text("Healthy:").scroll_into_view_if_needed()
            page.screenshot(path=folder / "description.png")
            page.goto(f"{url.partition('?')[0]}/{result['run_id']}/model-metrics")
            page.get_by_role("searchbox").last.fill("signal/budget")
            page.wait_for_selector(".scatterlayer .js-line", state="attached")
            page.screenshot(path=folder / "ui.png")
        ui.press_ctrl_c()
        ui.wait(130)
        until(lambda: not ui.descendants(), 30)


def test_plain_mlflow_ui_finds_the_store(finished):
    folder, result, _ = finished
    port = free_port()
    with mlflow_server(folder, port, "ui"):
        assert [run.info.run_id for run in tracked(folder, f"http://127.0.0.1:{port}")[2]] == [result["run_id"]]
