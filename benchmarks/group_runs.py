"""Runs and audits with attributes apart or known by chances, each beside the truth about the exported model."""

import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.confirmation_runs import SELECTION_LIMITS, Case, Limit, config_of, exported, flags
from benchmarks.draws import MORTGAGES, Draw, balanced_accuracy, true_excess
from benchmarks.public_tables import mortgages
from benchmarks.simulated_chances import AGAINST, UNRELATED, WITH_INCOME, Chances
from opda_cli import audit, make_dataset
from trainables.conclusions.finishing import finish
from trainables.data.table import Array
from trainables.limits.verdict import MET
from trainables.problem.prepared import prepare
from trainables.training.pack import Pack

ROWS, LABELS = 25_000, 1_000
APART, TOGETHER = "apart", "intersections"
BOTH, LIKELIEST, WEIGHTED, TRUE = "both estimates", "likeliest group", "weighted", "true groups"
SETTINGS = (
    *(Chances(strength, places) for strength in ("weak", "strong") for places in (UNRELATED, WITH_INCOME)),
    Chances("weak", AGAINST),
    Chances("weak", AGAINST, known=0.2),
)
ROOM = 0.15  # an audit should confirm a ratio that lies this far below the truth
_FOUR_FIFTHS = {"min_ratio": 0.8}
_AGES = (25, 62)
_AUDITS = 5  # of each model, with each kind of chances

Row = dict[str, Any]


@dataclass(frozen=True)
class Study:
    part: str  # "attributes" or "chances"
    table: str
    seed: int

    @cached_property
    def draw(self) -> Draw:
        return Draw(self.table, ROWS, LABELS, 4, self.part == "chances", self.seed)

    def measure(self, folder: Path) -> list[Row]:
        """The folder keeps each study's rows, so that a repeated command carries on."""
        path = folder / f"{self.part}-{self.table}-{self.seed}.json"
        if not path.exists():
            with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
                rows = list(_with_chances(self.draw) if self.part == "chances" else _with_attributes(self.draw))
            path.write_text(json.dumps([{**asdict(self), **row} for row in rows]))
        rows = json.loads(path.read_text())
        return rows


class _Trained:
    """Prices play no part in training, so one network serves every way of making the groups."""

    def __init__(self, draw: Draw, features: pd.DataFrame, others: pd.DataFrame, **roles: Any) -> None:
        self._case, self._others = Case(draw, ()), others
        config = config_of(self._case, _FOUR_FIFTHS)
        self._pack = Pack(prepare(make_dataset(features, "label", **roles), config), [config]).train()
        self._cells: Array | None = None

    def run(self, given: pd.DataFrame, limit: Limit, truths: Sequence[pd.Series], **roles: Any) -> tuple[Row, Array]:
        """Its figures, and its decisions on the others. `truths` holds their groups, for each attribute."""
        pack, table = self._pack, make_dataset(given, "label", **roles)
        assert table.columns == pack.problem.table.columns
        pack.problem, pack.members[0].config = replace(pack.problem, table=table), config_of(self._case, limit)
        outcome = finish(pack, 0)
        model, judged = exported(outcome.files), outcome.result["limit"]
        if self._cells is None:
            self._cells = model.read_frame(self._others)[0]
        decisions, labels = model.decide(self._cells, None).decisions[:, 0], self._others["label"]
        excesses = []
        for groups in truths:
            has_group = groups.notna().to_numpy()
            people = pd.DataFrame({"label": labels, "group": groups})[has_group].astype({"group": "category"})
            excesses.append(true_excess(limit, decisions[has_group], people))
        figures = {
            "limit": flags(limit),
            "met": judged.overall == MET,
            "met_before_test": judged.evidence.verdict == MET,  # the estimator has no test rows to take it away
            "diagnosis": outcome.result.diagnosis,
            "excess": max(excesses),
            "accuracy": balanced_accuracy(decisions, labels.to_numpy()),
        }
        return figures, decisions


def _with_attributes(draw: Draw) -> Iterator[Row]:
    """Race, sex and age are features too, as they are by default."""
    given, others = draw.given(), draw.people()[1]
    if draw.table == MORTGAGES:
        given, others = (each.join(mortgages()[["sex", "age"]]) for each in (given, others))
        roles: dict[str, Any] = {"sensitive": ["group", "sex", "age"]}
        truths = [others[name] for name in roles["sensitive"]]
    else:
        edges = [edge for edge in _AGES if edge <= given["AGEP"].max()]
        roles = {"sensitive": ["group", "SEX"], "bands": {"AGEP": edges}}
        ages = pd.Series(np.digitize(others["AGEP"], edges), others.index)
        truths = [others["group"], others["SEX"], ages]
    trained = _Trained(draw, given, others, separately=True, **roles)
    for limit in SELECTION_LIMITS:
        yield {"way": APART, **trained.run(given, limit, truths, separately=True, **roles)[0]}
    yield {"way": TOGETHER, **trained.run(given, _FOUR_FIFTHS, truths, **roles)[0]}


def _with_chances(draw: Draw) -> Iterator[Row]:
    given, others = draw.given(), draw.people()[1]
    everyone = pd.concat(draw.people())
    trained = _Trained(draw, given, others, sensitive="group", drop="group")

    def run(groups: pd.DataFrame, **roles: Any) -> Row:
        table = given.drop(columns="group").join(groups)
        return trained.run(table, _FOUR_FIFTHS, [others["group"]], **roles)[0]

    true = run(given[["group"]], sensitive="group", drop="group")
    yield {"way": TRUE, "door": "training", **true}
    unconstrained = trained.run(given, {"max_dp": 0.99}, [others["group"]], sensitive="group", drop="group")[1]
    for setting in SETTINGS:
        random = np.random.default_rng([draw.seed, 2])
        chances = setting.of(everyone["group"], _incomes(everyone), draw.seed)
        likeliest = chances.idxmax(axis=1).str.removeprefix("p_")
        stated = everyone["group"].where(random.random(len(everyone)) < setting.known)
        columns = chances.assign(race=stated) if setting.known else chances
        roles = {"group_chances": {"race": list(chances)}, "sensitive": ["race"] if setting.known else []}
        ways = {BOTH: run(columns, **roles)}
        if not setting.known:
            # A group that is drawn by the chances has the weighted rate, in the mean.
            drawn = (chances.cumsum(axis=1).to_numpy()[:, :-1] < random.random((len(chances), 1))).sum(axis=1)
            for way, groups in ((LIKELIEST, likeliest), (WEIGHTED, pd.Series(drawn, chances.index))):
                ways[way] = run(groups.to_frame("group"), sensitive="group", drop="group")
        about = {**asdict(setting), "right": float((likeliest == everyone["group"]).mean())}
        for way, figures in ways.items():
            yield {"way": way, "door": "training", "cost": true["accuracy"] - figures["accuracy"], **about, **figures}
        people = columns.assign(likeliest=likeliest).loc[others.index].assign(decision=unconstrained)
        for figures in _audits(people, others["group"], roles, random):
            yield {"door": "audit", **about, **figures}


def _audits(
    people: pd.DataFrame, groups: pd.Series, roles: Mapping[str, Any], random: np.random.Generator
) -> Iterator[Row]:
    """An interval gives the verdict on every limit. So "met" is wrong if it confirms any ratio above the true one."""
    rates = people["decision"].groupby(groups, observed=True).mean()
    truth = rates.min() / rates.max()
    for _ in range(_AUDITS):
        rows = people.sample(ROWS, replace=True, random_state=random, ignore_index=True)
        (race,) = audit(rows, decision="decision", min_ratio=0.8, **roles)["limit"]["attributes"]
        likeliest = audit(rows, decision="decision", min_ratio=0.8, sensitive="likeliest")["limit"]
        for way, found in ((BOTH, race), (LIKELIEST, likeliest), (WEIGHTED, race["weighted"])):
            confirmed = found["interval"][0]
            yield {"way": way, "met": bool(confirmed >= truth - ROOM), "excess": confirmed - truth, "truth": truth}


def _incomes(people: pd.DataFrame) -> Array:
    """As ranks. One census table has only whether the income is high, and schooling then refines that."""
    column = next((name for name in ("income", "PINCP") if name in people), None)
    incomes = people[column] if column else people["label"] + people["SCHL"].rank(pct=True)
    return np.asarray(incomes.rank(pct=True).fillna(0.5))
