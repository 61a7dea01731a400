"""Is a model still working? Its inputs, scores and outcomes beside training's: over all rows, and in each stratum."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from analysis.audit.comparing import Comparison
from analysis.audit.drift import Drift, DriftMeter, ScoreDistribution
from analysis.audit.outcome_checks import Outcomes
from analysis.audit.spool import Spool
from analysis.audit.strata import Within
from trainables.data.table import Array
from trainables.files.text import distinct

if TYPE_CHECKING:
    from trainables.model.trained import Model


class Monitored(NamedTuple):
    drift: Drift | None = None
    score_distribution: ScoreDistribution | None = None
    outcomes: Outcomes | None = None


def monitor(
    model: "Model", meter: DriftMeter | None, whole: Comparison, within: Within | None, spool: Spool
) -> tuple[Monitored, Within | None]:
    """Returns `within` with what was found in each stratum."""
    from analysis.audit.outcome_meter import OutcomeMeter  # an audit without a model starts sooner without it

    groupings = [grouping for grouping, _ in whole.of_first_label()]
    counted = groupings[0].counted
    outcome_meter = None
    if model.calibration is not None and (counted.targets >= 0).any():
        outcome_meter = OutcomeMeter(model, groupings, whole.finest[0].tallies, spool)

    def found_in(cells: Array, stratum: str | None, strata: int) -> Monitored:
        drift, scores = meter.result(counted, cells, stratum, strata) if meter else (None, None)
        outcomes = outcome_meter.outcomes(cells, strata) if outcome_meter else None
        return Monitored(drift, scores, outcomes)

    overall = found_in(np.ones(len(counted.targets), bool), None, 1)
    if within is None:
        return overall, None
    of_cells, keys, names = distinct(counted.strata)
    strata = []
    for stratum in within.strata:
        code = names.index(stratum.name)
        strata.append(replace(stratum, **found_in(of_cells == code, keys[code], len(within.strata))._asdict()))
    if (outcomes := overall.outcomes) and outcomes.drifted is not None:
        drifted = tuple(each.name for each in strata if each.outcomes and each.outcomes.drifted)
        outcomes = replace(outcomes, drifted=outcomes.drifted or bool(drifted), drifted_strata=drifted)
    return overall._replace(outcomes=outcomes), replace(within, strata=tuple(strata))
