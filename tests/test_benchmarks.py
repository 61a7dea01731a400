import pytest

from benchmarks.plain_run import PlainRun
from benchmarks.results_page import publish
from tests.helpers import quick, train


def test_the_plain_run_reports_the_same_signals_and_learns_as_much(compas):
    """The speed baseline must do the same work as our loop, or the comparison means nothing."""
    config = quick({"name": "static", "lambda_v": 0.3}, training={"steps": 60})
    plain, (ours,) = PlainRun(compas, config), train(compas, config)
    *_, last = plain.epochs()
    assert last.keys() == ours.history[-1].keys()
    for name in ("spread", "validation_loss", "supervised_loss", "group_spread"):
        assert last[name] == pytest.approx(ours.history[-1][name], rel=0.15)
    assert plain.test()["macro_auc"] == pytest.approx(ours.result["test"]["macro_auc"], abs=0.02)


def test_a_table_replaces_only_its_own_in_a_page(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("<!-- first -->\n| old |\n| --- |\n\nText\n\n<!-- second -->\n| kept |\n")
    publish("first", iter([["a_b"], [1]]), page)
    assert page.read_text() == "<!-- first -->\n| a\\_b |\n| --- |\n| 1 |\n\nText\n\n<!-- second -->\n| kept |\n"
