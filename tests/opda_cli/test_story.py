import re

from opda_cli.views.story import show_story, sparkline


def test_a_sparkline_starts_at_zero_and_has_a_bounded_width():
    assert sparkline([0, 1, 4, 7]) == "▁▂▅█" and sparkline([0.99, 1]) == "██" and sparkline([0, -1]) == "▁▁"
    assert sparkline([0] * 500 + [1, 3] * 250)[::12] == "▁▅█"


def test_the_story_sets_the_end_of_the_warm_up_beside_the_last_epoch(capsys):
    show_story({"validation_dp_gap": {3: 0.4, 1: 0.1, 2: 0.3, 4: 0.2}, "coverage": {}}, warmup=2, kept_epoch=4)
    shown = capsys.readouterr().out
    assert re.search(r"DP gap +\S{4} +0.300 +0.200 +0.400", shown) and "Coverage" not in shown
