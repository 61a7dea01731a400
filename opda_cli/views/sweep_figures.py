"""A sweep's figures, for its parent run in MLflow."""

import io
from collections.abc import Iterable
from contextlib import suppress

from analysis.report import NothingToShowError
from analysis.reports import REPORTS, build_report
from analysis.request import Request
from analysis.runs import Study
from opda_cli.console import note
from sweeps.driver.execute import Summary
from sweeps.tracking import Experiment
from trainables.errors import InputError

_DOTS_PER_INCH = 150


def log_figures(summary: Summary, study: Study | None, reports: Iterable[str], experiment: Experiment) -> None:
    """The frontier, and the figures of these reports. The runs are safe by now, so no fault here fails the sweep."""
    if study is None or summary.parent_id is None:
        return
    try:
        if summary.trained or not experiment.has_figures(summary.parent_id):
            experiment.log_figures(summary.parent_id, _draw(study, {"frontier", *reports} & REPORTS.keys()))
    except (InputError, OSError) as error:
        note(f"Warning: the sweep's figures are not in MLflow. {error}", "yellow")


def _draw(study: Study, reports: Iterable[str]) -> dict[str, bytes]:
    """PNG files, by name."""
    from analysis.figures.style import paper_style  # it brings Matplotlib

    images = {}
    for name in sorted(reports):
        with suppress(NothingToShowError):
            for picture in build_report(name, study, Request()).pictures:
                with io.BytesIO() as file, paper_style():
                    picture.figure.savefig(file, format="png", dpi=_DOTS_PER_INCH)
                    images[picture.name] = file.getvalue()
    return images
