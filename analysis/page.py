"""Every report on one HTML page that needs no network."""

import base64
from collections.abc import Mapping

from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from analysis.figures.interactive import interactive_frontiers
from analysis.report import Report
from analysis.reports import REPORTS
from analysis.request import GAPS, UTILITIES, Request
from analysis.runs import Study


def render_page(
    study: Study,
    request: Request,
    reports: Mapping[str, Report],
    missing: Mapping[str, str],
    images: Mapping[str, bytes],
) -> str:
    """`missing` says why each other report is not there, and `images` holds each picture's PNG."""
    environment = Environment(loader=PackageLoader("analysis"), autoescape=True, undefined=StrictUndefined)
    return environment.get_template("page.html.jinja").render(
        study=study,
        request=request,
        reports=reports,
        missing=missing,
        images={name: base64.b64encode(image).decode() for name, image in images.items()},
        catalogue=REPORTS,
        utilities=UTILITIES,
        gaps=GAPS,
        frontiers=interactive_frontiers(study.finished, request),
        plotly=get_plotlyjs(),
    )
