"""`opda report frontier`."""

from analysis.failures import COUNT_COLUMNS, RELIABLE_RULE
from analysis.figures.frontier import draw_frontier
from analysis.frontier import STATIC_FAMILY, Panel, Setting, frontier_panels
from analysis.report import Picture, Report, ResultTable, Row
from analysis.reports.rows import LEADING, MEANS_NOTE
from analysis.request import Request
from analysis.runs import Study
from analysis.statistics import mean_of
from trainables.controllers import BUILT_IN

_CAPTION = (
    "Each mark is one setting's mean over its seeds; up and left is better. A bar is the 95% interval of a method's "
    "distance from the static frontier, paired by seed: if it crosses the line, these seeds cannot tell the two apart. "
    "The noise floor is the gap that a perfectly fair model would show on these test rows."
)
_DETAILS = " Below are differences paired by seed, with 95% intervals; a filled mark's interval leaves out zero."


def frontier(study: Study, request: Request) -> Report:
    panels = frontier_panels(study.finished, request)
    columns = {
        **LEADING,
        **COUNT_COLUMNS,
        "utility": request.utility_title,
        "gap": request.gap_title,
        "noise_floor": "Its noise floor",
        "reliable": "Reliable",
        "pareto": "Pareto set",
    }
    if any(panel.static_frontiers for panel in panels):
        columns |= {
            "on_static_frontier": "Static frontier",
            "above_frontier": "Above it",
            "above_frontier_paired": "Paired (95%)",
        }
    rows = [_row(panel, each) for panel in panels for each in panel.settings]
    table = ResultTable("frontier", "Utility against the gap", columns, rows, MEANS_NOTE)
    pictures = []
    if panels:
        figure, has_details = draw_frontier(panels, request)
        pictures.append(Picture("frontier", _CAPTION + _DETAILS * has_details, figure, table.run_ids))
    return Report([table, _hypervolumes(panels)], _notes(panels), pictures)


def _notes(panels: list[Panel]) -> list[str]:
    notes = [MEANS_NOTE, f"{RELIABLE_RULE} It is on no frontier."]
    if any(panel.static_frontiers for panel in panels):
        notes.append(
            "The static frontier is an oracle: it is drawn through test figures. 'Above it' is a setting's utility "
            "minus the frontier's at the same gap; left of the frontier, its fairest point counts."
        )
    if any(each.family for panel in panels for each in panel.settings):
        notes.append("Each penalty and network has its own static frontier, from which its methods are measured.")
    if lacking := [panel.title for panel in panels if not panel.static_frontiers]:
        notes.append(
            f"For {', '.join(lacking)}, this is the Pareto set of the runs at hand. "
            "`opda sweep lambda` adds the static frontier."
        )
    if uneven := [panel.title for panel in panels if len({frozenset(each.gaps.index) for each in panel.settings}) > 1]:
        notes.append(f"For {', '.join(uneven)}, the settings differ in their seeds. Trust the paired figures alone.")
    return notes


def _row(panel: Panel, setting: Setting) -> Row:
    row: Row = {
        "dataset": panel.context,
        "backbone": panel.backbone,
        "method": setting.method,
        "seeds": setting.seeds,
        "run_ids": setting.run_ids,
        **setting.counts,
        "utility": mean_of(setting.utilities),
        "gap": mean_of(setting.gaps),
        "noise_floor": mean_of(setting.floors),
        "reliable": setting.eligible,
        "pareto": setting in panel.pareto,
    }
    if panel.static_frontiers and setting.controller in STATIC_FAMILY:
        row["on_static_frontier"] = any(setting in members for members in panel.static_frontiers.values())
    row["above_frontier"], row["above_frontier_paired"] = panel.above_frontier(setting)
    return row


def _hypervolumes(panels: list[Panel]) -> ResultTable:
    rows = []
    for panel in panels:
        sets = {f"static frontier {family}".strip(): members for family, members in panel.static_frontiers.items()}
        sets["all settings"] = panel.pareto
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
                "run_ids": [run_id for each in members for run_id in each.run_ids],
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
