import io

from rich.console import Console

from opda_cli.console import print_table


def test_a_wide_table_is_split_and_breaks_no_figure():
    console = Console(file=io.StringIO(), width=60, force_terminal=True, color_system=None)
    figures = [f"0.{index}00 ± 0.010" for index in range(8)]
    print_table(["Method", *["Balanced accuracy"] * 8], [["[red]\x1b[2Jname", *figures]], console)
    shown = console.file.getvalue()
    assert all(figure in shown for figure in figures) and max(map(len, shown.splitlines())) <= 60
    assert shown.count("[red]") == 3 and "\x1b" not in shown
