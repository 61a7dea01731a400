"""The view on which the MLflow UI opens. Its form is that of MLflow's shared views, which a browser test holds."""

import json
from collections.abc import Sequence
from typing import Any

from trainables import names

VIEW_KEY = "results"
VIEW_TAG = f"mlflow.sharedViewState.{VIEW_KEY}"

_NAME_COLUMN = "attributes.`Run Name`"
_RESULTS = {"macro_f1": 115, "dp_gap": 105, "decision_dp_gap": 160, "macro_auc": 125}  # with their widths in pixels
_TAG_WIDTH, _NAME_WIDTH = 125, 230
_CURVES = ("lambda_v", "coverage", "lambda_h", "violation")
_SECTION = "Controller"


def view_state(extra_tags: Sequence[str]) -> str:
    """Columns for the diagnosis, the results and these tags, and charts of the controller."""
    widths = {f"tags.`{names.TAG_DIAGNOSIS}`": _TAG_WIDTH}
    widths |= {f"metrics.`{names.TEST}{result}`": width for result, width in _RESULTS.items()}
    widths |= {f"tags.`{tag}`": _TAG_WIDTH for tag in extra_tags}
    section = {"uuid": _SECTION, "name": _SECTION, "display": True, "isReordered": True, "columns": 2}
    state = {
        # Without the backticks this is MLflow's own order, in which a sweep's runs are folded away below their parent.
        "orderByKey": "attributes.`start_time`",
        "orderByAsc": False,
        "selectedColumns": list(widths),
        "columnOrder": [_NAME_COLUMN, *widths],
        "columnWidths": {_NAME_COLUMN: _NAME_WIDTH, **widths},
        "compareRunSections": [section],
        "compareRunCharts": [_curve(signal) for signal in _CURVES],
        "isAccordionReordered": True,
    }
    return json.dumps(state)


def _curve(signal: str) -> dict[str, Any]:
    return {
        "uuid": signal,
        "type": "LINE",
        "metricSectionId": _SECTION,
        "metricKey": names.SIGNAL + signal,
        "xAxisKey": "step",
        "scaleType": "linear",
        "xAxisScaleType": "linear",
        "lineSmoothness": 0,
        "runsCountToCompare": 10,
        "deleted": False,
        "isGenerated": False,
    }
