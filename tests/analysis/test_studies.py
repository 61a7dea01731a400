"""Which runs a report sets side by side, and what its figures show of them."""

from dataclasses import replace
from itertools import combinations

import pytest
from pytest import approx

from analysis.figures.style import COLUMN
from analysis.latex import to_latex
from analysis.reports import build_report
from analysis.request import Request
from analysis.runs import load_study
from analysis.sources import Sources
from tests.analysis.made_up import MadeUp
from trainables.errors import InputError
from trainables.names import TAG_STOPPED

SATURATED, COLLAPSED = ["trivial_saturation"], ["masking_collapse"]


@pytest.fixture
def runs(compas):
    runs = MadeUp(compas)
    runs.add("base", 0.4, 0.6)
    runs.add(1, 0.2, 0.58)
    runs.add("opda", 0.3, 0.6)
    return runs


def report(name, runs, where=(), **request):
    return build_report(name, load_study(runs, where=where), Request(**request))


def rows(made, table=0):
    return {row["method"]: row for row in made.tables[table].rows}


def legend(figure):
    (found,) = [each for part in (figure, *figure.subfigs) for each in part.legends]
    return [text.get_text() for text in found.get_texts()]


def test_degenerate_seeds_flatter_no_setting(runs):
    runs.add(3, 0.15, 0.55, failing={0: COLLAPSED})
    runs.add(10, 0.09, 0.54, failing={0: COLLAPSED, 1: COLLAPSED})
    runs.add(30, 0.08, 0.7, seeds=[1, 2, 3])
    runs.add(30, 0.0, 0.2, seeds=[0], failing={0: SATURATED})
    runs.add(100, 0.01, 0.7, failing={0: SATURATED, 1: SATURATED})
    frontier, overview = (rows(report(name, runs)) for name in ("frontier", "overview"))
    assert [name for name, row in frontier.items() if row["pareto"] and "=" in name] == [
        "static lambda_v=1",
        "static lambda_v=3",
    ]
    for name, row in overview.items():
        assert (row["macro_f1"], row["dp_gap"]) == (frontier[name]["utility"], frontier[name]["gap"])
    assert "static lambda_v=3" in rows(report("main", runs))


def test_a_seed_on_which_base_gives_up_is_no_settings_fault(compas):
    runs = MadeUp(compas)
    for controller, seed in (("base", 0), (1, 0), (3, 1)):
        runs.add(controller, 0.2, 0.5, failing={seed: SATURATED})
    assert [row["reliable"] for row in report("main", runs, static_lambda=1).tables[0].rows[:2]] == [True, True]
    assert not rows(report("main", runs, static_lambda=3))["static lambda_v=3"]["reliable"]


@pytest.mark.parametrize(
    ("auc", "failing", "stored", "expected"),
    [
        (0.5, None, False, True),
        (0.51, None, False, False),
        (0.5, {0: SATURATED}, False, False),
        (0.4, None, True, False),
    ],
)
def test_an_earlier_releases_constant_model_never_learnt(runs, auc, failing, stored, expected):
    old = runs.add("pi", 0, 0.9, seeds=[0], failing=failing)
    old.metrics["validation/macro_auc"] = auc
    if not stored:
        del old.metrics["flags/never_learnt"]
    (run,) = load_study(runs).runs.query("controller == 'pi'").itertuples()
    assert (run.never_learnt, run.diagnosis == "never_learnt") == (expected, expected)
    assert run.degenerate == bool(expected or failing)


def test_the_frontier_names_what_it_draws_and_nothing_else(runs):
    runs.add({"name": "opda", "rho": 0.8}, 0.25, 0.55)
    figure = report("frontier", runs).pictures[0].figure
    assert legend(figure) == [
        "Base",
        "Static-λ",
        "OPDA",
        "OPDA, other settings",
        "Paired 95% interval",
        "Static frontier",
    ]
    scatter, differences, _ = figure.axes
    assert {text.get_text() for text in scatter.texts} == {"Base", "λ = 1", "OPDA", "ρ = 0.8"}
    assert not any(a.get_window_extent().overlaps(b.get_window_extent()) for a, b in combinations(scatter.texts, 2))
    assert [label.get_text() for label in differences.get_yticklabels()] == ["OPDA", "OPDA, ρ = 0.8"]
    # The seeds differ by far more, but all methods share that luck.
    (bar,) = (line for line in scatter.lines if list(line.get_xdata()) == approx([0.3, 0.3]))
    assert list(bar.get_ydata()) == approx([0.6, 0.6])
    assert figure.get_figwidth() == COLUMN

    alone = report("frontier", runs, where=[("controller", "opda"), ("rho", "0.9")]).pictures[0].figure
    assert legend(alone) == ["OPDA"]


def test_each_penalty_has_its_own_static_frontier_and_opda(runs):
    runs.add(1, 0.2, 0.5, penalty="eop")
    runs.add("opda", 0.3, 0.52, penalty="eop")
    frontier = report("frontier", runs)
    assert {row["dataset"] for row in frontier.tables[0].rows} == {"compas"}
    distances = {name: row["above_frontier"] for name, row in rows(frontier).items() if name.startswith("opda")}
    assert distances == approx({"opda": 0.01, "opda penalty=eop": -0.03})  # both frontiers end in the one Base
    assert "Static frontier, penalty = eop" in legend(frontier.pictures[0].figure)
    main = report("main", runs)
    assert [row["method"] for row in main.tables[0].rows].count("base") == 1
    static = rows(main, 1)["static lambda_v=1 penalty=eop"]
    assert (static["minus"], static["utility"].mean) == ("opda penalty=eop", approx(-0.02))
    assert rows(report("main", runs, where=[("penalty", "eop")]))["opda"]["dataset"] == "compas (penalty=eop)"


def test_each_edit_of_a_network_is_a_method_of_its_own(runs, tmp_path):
    for edit in range(2):
        (tmp_path / "mine.py").write_text(f"import torch\nclass Mine(torch.nn.Linear):\n    edit = {edit}\n")
        runs.add("opda", 0.3, 0.5 + edit / 10, network=f"{tmp_path}/mine.py:Mine")
    runs.add("opda", 0.3, 0.4, penalty={"name": "hsic", "bandwidth": 1})
    study = load_study(runs)
    methods = study.runs.query("context == 'compas' and controller == 'opda'").groupby("method").size()
    assert [name.partition(" #")[0] for name in methods.index] == [
        "opda",
        *["opda network=Mine"] * 2,
        "opda penalty=hsic bandwidth=1.0",
    ]
    assert set(methods) == {4} and study.across("network.name")["value"].nunique() == 3


def test_a_default_that_is_spelt_out_is_the_default(runs, compas):
    runs.add("opda", 0.3, 0.6, seeds=[3, 4], data={"label_fraction": 0.05})
    runs.add("opda", 0.3, 0.6, seeds=[5], penalty={"label_weights": [1, 1]})
    runs.table = replace(compas, source="compas.csv")  # a user's file, which keeps all its labels
    runs.add("opda", 0.3, 0.6, seeds=[6], data={"label_fraction": 1})
    runs.add("opda", 0.3, 0.6, seeds=[7], data={"label_fraction": 0.05})
    seeds = load_study(runs).runs.query("method == 'opda'").groupby("context")["seed"].agg(list).to_dict()
    assert seeds == {"compas": list(range(7)), "compas (label_fraction=0.05)": [7]}


def test_where_narrows_by_any_setting(runs):
    runs.add(10, 0.1, 0.5)
    runs.add("opda", 0.3, 0.7, data={"label_fraction": 0.2})

    def left(*where):
        study = load_study(runs, where=[condition.split("=") for condition in where])
        return study.runs.groupby(["context", "method"]).size()

    assert list(left("label_fraction=.20").index) == [("compas (label_fraction=0.2)", "opda")]
    found = left("data.label_fraction=0.05", "lambda=1e1", "seed=0", "seed=2")["compas"]
    assert found.to_dict() == {"base": 2, "opda": 2, "static lambda_v=10": 2}
    for condition, message in (("rho=0.1", "values are: 0.9"), ("rh=1", "Unknown setting"), ("name=x", "could mean")):
        with pytest.raises(InputError, match=message):
            left(condition)


def test_a_curve_has_a_line_for_each_method(runs):
    for fraction, f1 in ((0.2, 0.7), (0.01, 0.4)):
        runs.add("opda", 0.3, f1, data={"label_fraction": fraction})
        runs.add("base", 0.4, f1 + 0.1, data={"label_fraction": fraction})
    curve = report("curve", runs, setting="label_fraction", metrics=("macro_f1", "coverage"))
    assert [(row["dataset"], row["value"]) for row in curve.tables[0].rows[:3]] == [
        ("compas", value) for value in (0.01, 0.05, 0.2)
    ]
    assert curve.tables[0].rows[0]["signal/coverage"].mean == 0.5
    figure = curve.pictures[0].figure
    assert legend(figure) == ["Base", "OPDA"] and len(figure.axes[0].collections) == 2
    assert list(figure.axes[0].lines[2].get_ydata()) == approx([0.4, 0.6, 0.7])
    with pytest.raises(InputError, match=r"two values of backbone\.confidence.*data\.label_fraction"):
        report("curve", runs, setting="tau")


def test_a_method_without_the_setting_is_a_level_line(runs):
    runs.add(10, 0.1, 0.5)
    found = [(row["method"], row["value"]) for row in report("curve", runs).tables[0].rows]
    assert found == [("static", 1), ("static", 10), ("base", None), ("opda", None)]


def test_trajectories_are_medians_and_anatomy_takes_lone_failures(runs):
    runs.add(100, 0, 0.3, seeds=[0], failing={0: SATURATED + COLLAPSED})
    lone = runs.add(10, 0, 0.3, seeds=[1], failing={1: COLLAPSED})
    made = report("trajectories", runs)
    assert (
        rows(made, 1)["opda"]["coverage_end"]
        == approx(0.065)
        == made.pictures[0].figure.axes[0].lines[0].get_ydata()[0]
    )
    assert made.pictures[1].run_ids == {lone.run_id}
    assert "No run shows trivial saturation alone" in " ".join(made.notes)


def test_the_figure_of_failures_has_every_setting(runs):
    runs.add(100, 0, 0.3, failing={0: SATURATED, 2: SATURATED})
    (axes,) = report("saturation", runs).pictures[0].figure.axes
    names = [label.get_text() for label in axes.get_yticklabels()]
    assert names == ["Base", "Static, λ = 1", "Static, λ = 100", "OPDA"]
    assert [(text.get_position(), text.get_text()) for text in axes.texts] == [((0, 2), "2/4")]


def test_ranks_count_each_dataset_once_and_say_when_there_are_too_few(runs):
    runs.add("opda", 0.3, 0.1, training={"steps": 5})
    runs.add("pi", 0.3, 0.9)
    for dataset, weight, failing in (("second", 3, None), ("third", 10, {0: SATURATED})):
        with pytest.raises(InputError, match="too few to tell"):
            report("ranks", runs)
        runs.add("base", 0.4, 0.7, dataset=dataset)
        runs.add("opda", 0.3, 0.6, dataset=dataset)
        runs.add(weight, 0.2, 0.9, dataset=dataset, failing=failing)
    made = report("ranks", runs)
    by_gap = {row["method"]: row for row in made.tables[0].rows if row["metric"] == "DP gap on scores"}
    assert {name: row["mean_rank"] for name, row in by_gap.items()} == approx(
        {"static": 5 / 3, "opda": 5 / 3, "base": 8 / 3}
    )
    assert (by_gap["base"]["losses"], by_gap["base"]["p_value"], by_gap["static"]["unreliable"]) == (3, 0.25, 1)
    assert "3 datasets are too few" in made.notes[2] and "pi target=0.5" in made.notes[3]


def test_the_main_table_has_the_papers_layout(runs):
    runs.add("pi", 0.0, 0.9, failing={0: SATURATED})
    runs.add("opda", 0.3, 0.6, dataset="adult")
    first = to_latex(report("main", runs).tables, []).split(r"\end{table}")[0]
    assert r"Dataset & Setting & Macro-F1 $\uparrow$ & DP $\downarrow$ \\" in first
    assert "\nadult & OPDA & 0.600" in first and "\ncompas & Base & " + r"\textbf{0.600" in first
    assert r" & Static, $\lambda$ = 1 & 0.580 $\pm$ 0.013 & \textbf{0.200 $\pm$ 0.000} \\" in first
    assert r"PI, target = 0.5$^\dagger$ & 0.900 $\pm$ 0.013 & 0.000" in first


def test_a_run_in_several_sources_counts_once_and_a_stopped_one_never(runs, compas):
    other = MadeUp(compas, [run._replace(status="RUNNING") for run in runs.tracked[:2]])  # an early copy
    other.add("opda", 0.3, 0.6, seeds=[3, 4])
    other.add("opda", 0.9, 0.1, seeds=[5], status="KILLED").tags[TAG_STOPPED] = "25"
    study = load_study(Sources([runs, other]))
    assert study.runs.groupby("method").size().to_dict() == {"base": 4, "opda": 5, "static lambda_v=1": 4}
    assert study.notes[1:] == ["Runs left out of the averages as stopped early: 1."]
    assert study.history(list(study.runs["run_id"]), "coverage").notna().all(axis=None)
