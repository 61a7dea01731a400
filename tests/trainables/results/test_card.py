import json
import re
from dataclasses import replace

import numpy as np
import pytest

from opda_cli.views.verdict import show_verdict
from tests.helpers import ROOT, train
from tests.people import config_of, people, table_of
from trainables.candidates import candidate_name, candidates
from trainables.networks import scorecard_settings
from trainables.problem.prepared import prepare
from trainables.results import points_words
from trainables.results.alternatives import plain_name, record_notes, record_of
from trainables.results.card import PLOT_FILES, card_files
from trainables.results.loading import load_model
from trainables.results.points_words import stability_warnings
from trainables.results.result import GroupCalibration, RunResult
from trainables.results.sentences import calibration_warnings
from trainables.scorecard.making import finish_scorecards

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

OF_NETWORKS = re.compile(r"network\b(?!=)|epoch(?!s=)|\bgate|price|penalt|lagrangian|warm-up", re.IGNORECASE)
CURRENT = {"current": "old", "current_threshold": 0.4}


def applicants():
    frame = people(5000)
    shops = np.random.default_rng(1).choice(["<i>east</i>", "west|end"], len(frame))
    percent = frame["height"].map("{:.0%}".format)
    return frame.assign(
        height=percent, old=frame["income"] - frame["debt"], shop=np.where(frame["debt"] > 1, "*north*", shops)
    )


def shown(outcome, folder, capsys):
    """The result, the card as Markdown and as a page, and the terminal's text."""
    for name, content in outcome.files.items():
        (folder / name).write_bytes(content)
    result = RunResult.from_json(json.loads(json.dumps(outcome.result)))
    files = card_files(load_model(folder), result, "run")
    assert {name for name in files if name.endswith(".svg")} <= set(PLOT_FILES)
    show_verdict(result)
    return result, files["MODEL_CARD.md"].decode(), files["MODEL_CARD.html"].decode(), capsys.readouterr().out


def scorecard(roles, labelled=600, settings=(), **limit):
    flags = {name: value for name, value in scorecard_settings(True, ["income"], None, None, None).items() if value}
    config = config_of(settings=flags | dict(settings), **limit)
    return finish_scorecards(prepare(table_of(applicants(), labelled, **roles), config), [config])[0]


def section(card, title):
    return next(part for part in card.split("\n## ") if part.startswith(title))


@pytest.mark.parametrize("limit", [{}, {"min_ratio": 0.8}])
def test_a_scorecards_page_has_one_accuracy_and_then_every_point(limit, tmp_path, capsys):
    result, card, page, terminal = shown(scorecard({"drop": "old"}, **limit), tmp_path, capsys)
    assert re.findall(r"\n## (.*)", card)[:2] == ["Summary", "The points"]
    assert len(re.findall(r"accuracy[^.]*0\.\d", section(card, "Summary"))) == 1
    assert f"changes {result.scorecard.changed_by_seed:.1%} of its decisions" in section(card, "Summary")
    assert not OF_NETWORKS.findall(card + terminal)
    assert "<i>east" not in page

    points = section(card, "The points")
    scoring = [each for each in load_model(tmp_path).scorecard.cards[0].characteristics if any(each.points)]
    assert page.count('<figure class="bars">') == len(scoring) > 1
    for each in scoring:
        table = points.split(f"### {each.bins.column}\n")[1].split("###")[0]
        assert tuple(map(int, re.findall(r"% \| (\d+) \|", table))) == each.points
        assert f"\n{each.bins.column} " in terminal
    assert ("text such as 45% as 0.45" in points) == ("height" in load_model(tmp_path).columns)
    assert "More never costs points (declared)" in points and "More never earns points (inferred)" in points
    assert ("Without the limit" in points) == ("--min-ratio 0.8" in terminal) == bool(limit)


def test_an_adjusted_score_shows_the_path_from_the_current_model(tmp_path, capsys):
    result, card, page, terminal = shown(scorecard(CURRENT, min_ratio=0.8), tmp_path, capsys)
    theirs, unchanged, *_ = record_of(result)
    assert (theirs.name, unchanged.name) == ("current model", "no change")
    assert theirs.gap.value == pytest.approx(unchanged.gap.value, abs=0.005)
    assert "The model is the current score, 'old', plus points" in section(card, "Summary")
    assert "may have been fitted on these very outcomes" in section(card, "Beside the current model")
    assert ">current model</text>" in page
    span = round(result.scorecard.cards[0].score_span)
    assert f"spans {span} " in terminal and all(
        f"spans {span} points" in section(card, each) for each in ("Summary", "The points")
    )
    assert "Limit of 0.8" in terminal and "| Limit of 0.8 |" in card
    assert "same bins, but without the score" in section(card, "The points")
    assert not OF_NETWORKS.findall(card + terminal)


def test_a_card_that_another_seed_would_change_much_has_a_warning(monkeypatch):
    assert not stability_warnings(0.15) and stability_warnings(0.16)
    monkeypatch.setattr(points_words, "_MOST_CHANGED_BY_SEED", 0.0)
    assert "change with another seed" in scorecard({"drop": "old"}).result.warnings[-1]


def test_outcomes_of_the_approved_alone_are_no_accuracy_on_new_people(tmp_path, capsys):
    approved = (applicants()["old"] >= 0.4) & (np.arange(5000) < 1500)
    outcome = scorecard(CURRENT, approved, {"decision.threshold": 0.6}, min_ratio=0.8)
    result, card, page, terminal = shown(outcome, tmp_path, capsys)
    assert "Balanced accuracy on new people is unknown" in section(card, "Summary")
    assert "| Balanced accuracy" not in section(card, "The path") and ">Expected accuracy</text>" in page
    assert "Expected accuracy" in terminal
    passing = result.scorecard.cards[0].passing_points
    assert f"a probability of {1 / (1 + 2 ** ((600 - passing) / 20) / 50):.3f}. 0.6 was asked for" in card

    split = replace(result, data=replace(result.data, own_split=True))
    assert f"current model's line are from your {result.data.test_rows:,} test rows" in " ".join(record_notes(split))
    assert plain_name(replace(result.alternatives[0], name="--max-eo 0.1 --margin 0")) == "limit of 0.1, no margin"


@pytest.mark.parametrize(
    ("seen", "words"),
    [((0.88, 0.88, 0.87), "misjudged overall (83.0% predicted, 87.9% seen)"), ((0.88, 0.76, 0.88), "these groups")],
)
def test_a_miss_that_all_groups_share_is_worded_as_overall(seen, words):
    groups = [
        GroupCalibration(name, "y", rows, 0.83, share, (share - 0.02, share + 0.02), off=rows > 500)
        for name, rows, share in zip("abc", (3000, 1000, 400), seen, strict=True)
    ]
    (warning,) = calibration_warnings(groups)
    assert words in warning


def test_without_a_search_the_current_model_is_still_the_first_row(tmp_path, capsys):
    (outcome,) = train(table_of(applicants(), 600, **CURRENT), config_of(max_dp=0.1))
    result, card, _, terminal = shown(outcome, tmp_path, capsys)
    rows = [line for line in section(card, "The record").splitlines() if line.startswith("|")][2:]
    assert rows[0].startswith(f"| current model | {result.current.gap:.3f}") and rows[0].endswith("| missed |")
    assert rows[1].startswith("| this model") and "\ncurrent model " in terminal

    enough = replace(result, current=replace(result.current, suffices=True))
    _, card, _, terminal = shown(replace(outcome, result=enough), tmp_path, capsys)
    assert section(card, "Summary").startswith("Summary\n\nThe current model already keeps the limit")
    assert terminal.index("already keeps the limit") < terminal.index("The limit of 0.1")


def test_a_blind_network_names_its_candidates_plainly_and_points_to_a_scorecard(tmp_path, capsys):
    configs = candidates(config_of(settings={"decision.blind": True, "training.epochs": 4}, max_dp=0.1))
    outcomes = train(table_of(applicants(), 600, drop="old"), *configs)
    result, card, _, terminal = shown(next(each for each in outcomes if each.result.choice), tmp_path, capsys)
    assert "--scorecard" in section(card, "Summary") and "--scorecard" in terminal
    assert [each.name for each in result.alternatives] == list(map(candidate_name, configs))
    assert not any(plain_name(each) == each.name for each in result.alternatives)


@pytest.mark.parametrize(
    "stored", sorted((ROOT / "tests" / "stored").glob("*/*/result.json")), ids=lambda path: "/".join(path.parts[-3:-1])
)
def test_an_earlier_releases_result_still_has_a_card(stored):
    result = RunResult.from_json(json.loads(stored.read_text()))
    assert b"## Summary" in card_files(load_model(stored.parent), result, "run")["MODEL_CARD.md"]
