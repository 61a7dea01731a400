"""`opda report frontier`."""

from analysis.failures import COUNT_COLUMNS
from analysis.figures.frontier import draw_frontier
from analysis.frontier import STATIC_FAMILY, Panel, Setting, frontier_panels
from analysis.report import Picture, Report, ResultTable, Row
from analysis.request import Request
from analysis.runs import Study
from analysis.statistics import mean_of
from trainables.controllers import BUILT_IN

CAPTION = (
    "Each mark is one setting's mean over its healthy seeds, with one standard deviation; up and left is better. "
    "Small marks are other targets or constants, hollow ones degenerated on most seeds, and crosses are single "
    "degenerate runs, moved to the edge if they lie beyond it. The dashed line is the gap that a perfectly fair model "
    "would show on these test rows."
)


def frontier(study: Study, request: Request) -> Report:
    panels = frontier_panels(study.finished, request)
    columns = {
        "dataset": "Dataset",
        "backbone": "Backbone",
        "method": "Method",
        "seeds": "Seeds",
        **COUNT_COLUMNS,
        "utility": request.utility_title,
        "gap": request.gap_title,
        "noise_floor": "Its noise floor",
        "pareto": "Pareto set",
    }
    notes = ["Means are over healthy seeds. A setting that degenerated on most seeds is on no frontier."]
    if any(panel.static_frontier for panel in panels):
        columns |= {
            "on_static_frontier": "Static frontier",
            "above_frontier": "Above it",
            "above_frontier_paired": "Paired (95%)",
        }
        notes.append(
            "The static frontier is an oracle: it is drawn through test figures. 'Above it' is a setting's utility "
            "minus the frontier's at the same gap; left of the frontier, its fairest point counts."
        )
    if lacking := [panel.title for panel in panels if not panel.static_frontier]:
        notes.append(
            f"For {', '.join(lacking)}, this is the Pareto set of the runs at hand. "
            "`opda sweep lambda` adds the static frontier."
        )
    tables = [
        ResultTable(
            "frontier",
            "Utility against the gap",
            columns,
            [_row(panel, each) for panel in panels for each in panel.settings],
        ),
        _hypervolumes(panels),
    ]
    return Report(tables, notes, [Picture("frontier", CAPTION, draw_frontier(panels, request))] if panels else [])


def _row(panel: Panel, setting: Setting) -> Row:
    row: Row = {
        "dataset": panel.context,
        "backbone": panel.backbone,
        "method": setting.method,
        "seeds": setting.seeds,
        **setting.counts,
        "utility": mean_of(setting.utilities),
        "gap": mean_of(setting.gaps),
        "noise_floor": mean_of(setting.floors),
        "pareto": setting in panel.pareto,
    }
    if panel.static_frontier and setting.controller in STATIC_FAMILY:
        row["on_static_frontier"] = setting in panel.static_frontier
    elif panel.static_frontier and len(setting.gaps):
        row["above_frontier"], row["above_frontier_paired"] = panel.above_frontier(setting)
    return row


def _hypervolumes(panels: list[Panel]) -> ResultTable:
    rows = []
    for panel in panels:
        sets = {"static frontier": panel.static_frontier, "all settings": panel.pareto}
        sets |= {
            each.method: [each]
            for each in panel.settings
            if each.prominent and each.eligible and (each.controller == "opda" or each.controller not in BUILT_IN)
        }
        reference = dict(zip(("reference_gap", "reference_utility"), panel.reference, strict=True))
        rows += [
            {
                "dataset": panel.context,
                "backbone": panel.backbone,
                "set": name,
                "hypervolume": panel.hypervolume(members),
                **reference,
            }
            for name, members in sets.items()
            if members
        ]
    columns = {
        "dataset": "Dataset",
        "backbone": "Backbone",
        "set": "Set",
        "hypervolume": "Hypervolume",
        "reference_gap": "Up to the gap",
        "reference_utility": "Above the constant's utility",
    }
    return ResultTable("hypervolume", "Hypervolume", columns, rows)
