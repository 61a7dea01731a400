"""Reports on a real store. Its runs carry made-up figures, so that the right answers are known."""

import csv
import io
import json
import subprocess
import sys
from dataclasses import replace

import pandas as pd
import pytest
from markdown_it import MarkdownIt
from pytest import approx

from analysis import runs as runs_module
from analysis.reports import REPORTS
from docs.tools import plain_keys
from opda_cli.commands.report import _command
from sweeps.tracking import Experiment
from sweeps.tracking import store as store_module
from sweeps.tracking.job import Job
from sweeps.tracking.sqlite_direct import read_whole_runs
from sweeps.tracking.writer import RunWriter
from tests.helpers import loans, new_store, quick, read_frame, track, train
from tests.processes import browser_page, in_process, need
from trainables.results.result import RunResult

HOSTILE = ["<script>", "=1+1", "[red]", "a_b%", "$x^{$|\\ é 名"]


def static(weight):
    return {"name": "static", "lambda_v": weight}


# Test gap and F1, validation gap and F1, and the seeds that saturate.
FIGURES = [
    ("base", 0.40, 0.60, 0.40, 0.60, ()),
    (static(1), 0.20, 0.58, 0.09, 0.59, ()),
    (static(3), 0.10, 0.54, 0.05, 0.55, ()),
    (static(5), 0.15, 0.50, 0.30, 0.70, ()),
    (static(10), 0.01, 0.90, 0.00, 0.90, (0, 1)),
    ("opda", 0.15, 0.57, 0.15, 0.57, ()),
    ({"name": "opda", "rho": 0.8}, 0.16, 0.56, 0.15, 0.57, ()),
    ("opda-lite", 0.12, 0.53, 0.12, 0.53, ()),
    ("pcgrad", 0.30, 0.55, 0.30, 0.55, ()),
    ("pi", 0.30, 0.55, 0.30, 0.55, (2,)),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory, compas):
    folder = tmp_path_factory.mktemp("study")
    store, (template,) = new_store(folder), train(compas, quick())
    writer = RunWriter(store, "test")

    def write(config, gap, f1, validation_gap=0, validation_f1=0, saturated=False, table=compas):
        result = template.result | {"flags": {"trivial_saturation": saturated}}
        result["test"] = result["test"] | {"dp_gap": gap, "macro_f1": f1 + 0.01 * (config.seed - 1)}
        result["validation"] = {"dp_gap": validation_gap, "macro_f1": validation_f1}
        writer.finish(Job.of(config, table), replace(template, result=RunResult.from_json(result)), range(8), "{}")

    for controller, *figures, saturating in FIGURES:
        for seed in range(3):
            write(quick(controller, seed=seed), *figures, seed in saturating)
    write(quick(seed=1), 0.15, 0.57)  # the same run from a second machine
    write(quick(seed=1, backbone="uda"), 0.9, 0.1)
    write(quick(seed=1, training={"steps": 5}), 0.9, 0.1)
    write(quick(seed=1), 0.9, 0.1, table=replace(compas, cells=compas.cells + 1))
    writer.fail(Job.of(quick("pi", seed=3), compas), "It crashed.")
    writer.start(Job.of(quick(seed=4), compas))
    foreign = store.client.create_run(store.experiment_id, run_name="someone else's").info.run_id
    store.client.log_metric(foreign, "test/macro_f1", 1)
    store.client.set_terminated(foreign)
    return folder


@pytest.fixture
def report(folder, capsys, monkeypatch, compas):
    monkeypatch.chdir(folder)

    def rows(name, *words, table=None):
        code, out, err = in_process(capsys, "report", name, "--format", "json", *words)
        assert code == 0, err
        found = json.loads(out)["tables"][table or name]
        return [row for row in found if row["dataset"] == f"compas (epochs=8, steps=4, data {compas.fingerprint[:8]})"]

    return rows


def test_every_key_of_every_report_is_described(folder, capsys, monkeypatch):
    monkeypatch.chdir(folder)
    printed = json.loads(in_process(capsys, "report", "all", "--format", "json")[1])
    cells = [cell for rows in printed["tables"].values() for row in rows for cell in row.items()]
    assert set(printed) == set(plain_keys.REPORT)
    assert {name.removesuffix("_large_groups") for name, _ in cells} <= {*plain_keys.REPORT_ROW, *plain_keys.METRICS}
    assert {name for _, value in cells if isinstance(value, dict) for name in value} == set(plain_keys.REPORT_FIGURE)


def by_method(rows):
    return {row["method"]: row for row in rows}


def test_the_frontier(report, folder):
    rows = by_method(report("frontier"))
    assert {name for name, row in rows.items() if row["on_static_frontier"]} == {
        "base",
        "static lambda_v=1",
        "static lambda_v=3",
    }
    assert not rows["static lambda_v=10"]["pareto"] and rows["static lambda_v=10"]["degenerate"] == 2
    opda = rows["opda"]
    assert (opda["seeds"], opda["utility"]) == (3, approx({"mean": 0.57, "deviation": 0.01}))  # only true repeats
    assert opda["above_frontier"] == approx(0.01) == opda["above_frontier_paired"]["low"]
    assert (folder / "reports" / "frontier.pdf").read_bytes().startswith(b"%PDF")
    area = next(row for row in report("frontier", table="hypervolume") if row["set"] == "static frontier")
    floor = area["reference_utility"]
    assert area["hypervolume"] == approx(0.1 * (0.54 - floor) + 0.2 * (0.58 - floor) + 0.04 * (0.6 - floor))


def test_the_overview_follows_the_static_weight_through_its_breakdown(report, folder):
    rows = by_method(report("overview"))
    assert list(rows) == ["base", *(f"static lambda_v={weight}" for weight in (1, 3, 5, 10)), "opda"]
    assert (rows["static lambda_v=10"]["dp_gap"]["mean"], rows["static lambda_v=10"]["degenerate"]) == (approx(0.01), 2)
    assert (folder / "reports" / "overview.png").read_bytes().startswith(b"\x89PNG")


def test_plain_sql_reads_what_mlflows_pages_do(folder, monkeypatch):
    experiment = Experiment(new_store(folder).location)
    found = read_whole_runs(folder / "mlflow.db", experiment.store.experiment_id)
    direct = runs_module.load_study(experiment)
    monkeypatch.setitem(store_module._PAGE_SIZES, "ASC", 7)
    monkeypatch.setattr(store_module, "read_whole_runs", lambda *arguments: None)
    paged = runs_module.load_study(experiment)
    pd.testing.assert_frame_equal(direct.runs, paged.runs, check_like=True, check_exact=True)
    assert direct.notes == paged.notes and len(found) > 30


def test_reports_name_flattened_groups_and_compare_the_estimates(tmp_path, compas, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    writer, (healthy,) = RunWriter(new_store(tmp_path), "test"), train(compas, quick())
    flat = {"diagnosis": "group_flattening", "flags": {"group_flattening": True}, "flattened_groups": {"Female": 0.1}}
    for seed, estimate, changes in ((0, "batch", flat), (0, "running", {}), (1, "running", {})):
        job = Job.of(quick(seed=seed, penalty={"estimate": estimate}), compas)
        writer.finish(job, replace(healthy, result=RunResult.from_json(healthy.result | changes)), range(8), "{}")
    saturation, estimates = (
        json.loads(in_process(capsys, "report", name, "--format", "json")[1])["tables"][name]
        for name in ("saturation", "estimates")
    )
    assert sorted(row["flattened_groups"] for row in saturation) == ["", "Female"]
    counted = {
        row["estimate"]: (row["group_flattening"]["count"], row["group_flattening"]["total"]) for row in estimates
    }
    assert counted == {"batch": (1, 1), "running": (0, 1)}  # only twins count
    (tmp_path / "index.html").write_text("my own site")
    assert "would be lost" in in_process(capsys, "report", "all", "--out", ".")[2]


def test_flags_choose_the_axes(report):
    main = by_method(report("main"))["opda"]
    row = by_method(report("frontier", "--utility", "auc", "--gap", "decision"))["opda"]
    assert (row["utility"], row["gap"]) == (main["macro_auc"], main["decision_dp_gap"])


def test_saturation_counts_failures_apart(report):
    row = by_method(report("saturation", "--backbone", "fixmatch"))["pi target=0.5"]
    assert row["saturation"] == approx({"count": 1, "total": 3, "rate": 1 / 3, "low": 0.0615, "high": 0.7923}, abs=1e-4)
    assert (row["masking_collapse"]["count"], row["failed"]) == (0, 1)
    assert (row["gate_closed"], row["masking_collapse"]["total"], row["masking_collapse"]["rate"]) == (3, 0, None)


def test_the_static_weight_is_chosen_on_validation_unless_named(report):
    assert [name for name in by_method(report("main")) if "static" in name] == ["static lambda_v=1"]
    assert [name for name in by_method(report("moo", "--lambda", 10)) if "static" in name] == ["static lambda_v=10"]
    assert {"static lambda_v=1", "static lambda_v=10"} < set(by_method(report("decomposition")))


def test_paired_tables_and_ranges(report):
    assert by_method(report("ablation", table="ablation-paired"))["opda-lite"]["utility"]["mean"] == approx(-0.04)
    assert by_method(report("sensitivity", table="sensitivity-paired"))["opda rho=0.8"]["gap"]["mean"] == approx(0.01)
    opda = next(row for row in report("backbones", table="backbones-ranges") if row["controller"] == "opda")
    assert opda["macro_f1"] == approx({"low": 0.1, "high": 0.57})


def test_the_manifest_says_how_each_file_was_made(folder, tmp_path, compas, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    store = new_store(tmp_path)
    for seed in (2, 7):
        track(store, compas, quick("opda-lite", seed=seed))
    stores = ["--tracking-uri", "sqlite:///mlflow.db", "--tracking-uri", f"sqlite:///{folder}/mlflow.db"]
    for name in ("ablation", "moo"):
        code, out, _ = in_process(capsys, "report", name, *stores, "--out", "out", "--format", "json")
    manifest = json.loads((tmp_path / "out" / "manifest.json").read_text())
    assert code == 0 and manifest["command"].startswith("opda report moo --tracking-uri") and out
    assert {*manifest["files"], "manifest.json"} == {path.name for path in (tmp_path / "out").iterdir()}
    ablation = manifest["files"]["ablation.json"]
    assert ablation["command"].startswith("opda report ablation") and "matplotlib" in ablation["versions"]
    assert len(ablation["runs"]) == 3 + 4  # OPDA's, and OPDA-lite's with seed 2 once
    assert [data["fingerprint"] for data in ablation["data"]] == [compas.fingerprint]

    assert (
        "no runs in the experiment 'typo'"
        in in_process(capsys, "report", "moo", "--experiment=opda", "--experiment=typo")[2]
    )
    (tmp_path / "manifest.json").write_text("{}")
    assert "would be lost" in in_process(capsys, "report", "moo", *stores, "--out", ".")[2]
    assert not list(tmp_path.glob("moo*"))


def test_the_manifests_command_holds_no_password(monkeypatch):
    uri = "postgresql://ann:secret@127.0.0.1/runs"
    monkeypatch.setattr(sys, "argv", ["opda", "report", "main", "--tracking-uri", uri, f"--tracking-uri={uri}"])
    assert "secret" not in _command() and _command().count("127.0.0.1/runs") == 2


def test_trajectories_of_a_single_run(report, capsys):
    (run,) = json.loads(in_process(capsys, "runs", "--json", "--controller", "pcgrad", "--limit", 1)[1])
    code, out, _ = in_process(capsys, "report", "trajectories", "--run", run["run_id"][:8])
    assert code == 0 and "pcgrad" in out and "opda " not in out and "trajectories.png" in out


@pytest.mark.parametrize("name", [*REPORTS, "all"])
def test_with_nothing_to_show_a_report_names_the_sweep(tmp_path, capsys, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    code, out, err = in_process(capsys, "report", name)
    assert (code, out) == (2, "") and "opda sweep " in err and not list(tmp_path.iterdir())


@pytest.mark.parametrize("weight", [1e300, 1e6])
def test_a_store_whose_only_run_failed_or_degenerated(tmp_path, compas, capsys, monkeypatch, weight):
    monkeypatch.chdir(tmp_path)
    config = quick(static(weight), training={"steps": 40}, diagnosis={"saturation_share": 0.9})
    track(new_store(tmp_path), compas, config)
    code, out, _ = in_process(capsys, "report", "all", "--format", "json")
    (row,) = json.loads(out)["tables"]["saturation"]
    assert code == 0 and (row["failed"] == 1 if weight > 1e6 else row["saturation"]["count"] == 1)


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hostile")
    frame = loans().assign(**{name: loans(seed=seed)["approved"] for seed, name in enumerate(HOSTILE)})
    table = replace(read_frame(frame, folder, labels=HOSTILE).table, name="<img src=x>$_{$")
    track(
        new_store(folder), table, *(quick(name, dataset=table.name) for name in ("opda", {"name": "opda", "rho": 0.5}))
    )
    return folder


def test_without_static_runs_the_frontier_is_the_pareto_set_at_hand(hostile, capsys, monkeypatch):
    monkeypatch.chdir(hostile)
    code, out, _ = in_process(capsys, "report", "frontier")
    assert code == 0 and "`opda sweep lambda` adds the static frontier" in out and "reports/frontier.png" in out


def test_names_stay_text_in_every_format(hostile, capsys, monkeypatch):
    monkeypatch.chdir(hostile)
    shown = {
        each: in_process(capsys, "report", "decomposition", "--format", each)[1]
        for each in ("table", "json", "csv", "markdown", "latex")
    }
    assert all(name in shown["table"] for name in HOSTILE)
    assert [row["block"] for row in json.loads(shown["json"])["tables"]["decomposition"]] == HOSTILE
    assert [row["block"] for row in csv.DictReader(io.StringIO(shown["csv"]))] == [
        name.replace("=", "'=") for name in HOSTILE
    ]
    cells = [
        token.children for token in MarkdownIt("commonmark").enable("table").parse(shown["markdown"]) if token.children
    ]
    assert set(HOSTILE) < {cell[0].content for cell in cells if [part.type for part in cell] == ["text"]}

    (hostile / "alone.tex").write_text(shown["latex"])
    (hostile / "paper.tex").write_text(r"\documentclass{article}\begin{document}\input{alone}Afterwards\end{document}")
    for name in ("alone", "paper"):
        subprocess.run([need("pdflatex"), "-halt-on-error", "-no-shell-escape", name], check=True, capture_output=True)
    alone, paper = (
        subprocess.check_output([need("pdftotext"), f"{name}.pdf", "-"], text=True) for name in ("alone", "paper")
    )
    assert all(text in alone for text in ("<script>", "=1+1", "[red]", "b%")) and "Afterwards" in paper


@pytest.mark.parametrize("study", ["folder", "hostile"])
def test_the_page_in_a_browser(request, capsys, monkeypatch, study):
    folder = request.getfixturevalue(study)
    monkeypatch.chdir(folder)
    assert in_process(capsys, "report", "all", "--out", "page")[0] == 0
    problems, requests, url = [], [], (folder / "page" / "index.html").as_uri()
    with browser_page() as page:
        page.on("console", lambda message: message.type == "error" and problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda sent: requests.append(sent.url))
        page.goto(url)
        page.wait_for_selector(".scatterlayer .point")
        page.select_option("#gap", "decision")
        page.wait_for_selector(".xtitle:has-text('DP gap on decisions')")
        assert page.locator("figure").count() == page.locator("figcaption").count() >= 2
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        if study == "hostile":
            assert set(HOSTILE) < set(page.locator("td").all_text_contents())
            assert page.locator("#plots h4").inner_text().startswith("<img src=x>")
    assert problems == [] and requests == [url]
