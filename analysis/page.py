"""Every report on one HTML page that needs no network."""

import base64
import io
from collections.abc import Mapping

from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from analysis.figures.interactive import interactive_frontiers
from analysis.figures.style import paper_style
from analysis.report import Picture, Report
from analysis.reports import REPORTS
from analysis.request import GAPS, UTILITIES, Request
from analysis.runs import Study


def render_page(study: Study, request: Request, reports: Mapping[str, Report]) -> str:
    environment = Environment(loader=PackageLoader("analysis"), autoescape=True, undefined=StrictUndefined)
    environment.filters["data_uri"] = _data_uri
    return environment.get_template("page.html.jinja").render(
        study=study,
        request=request,
        reports=reports,
        catalogue=REPORTS,
        utilities=UTILITIES,
        gaps=GAPS,
        frontiers=interactive_frontiers(study.finished, request),
        plotly=get_plotlyjs(),
    )


def _data_uri(picture: Picture) -> str:
    image = io.BytesIO()
    with paper_style():
        picture.figure.savefig(image, format="png", dpi=130)
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
