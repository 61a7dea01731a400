"""The cards from the unconstrained one to the strictest, and which of them is returned."""

from dataclasses import dataclass, replace

from trainables.conclusions.conclusion import Conclusion, conclusion_of
from trainables.conclusions.diagnosing import diagnose_card
from trainables.conclusions.search import Candidate, Search, record_of
from trainables.config import RunConfig
from trainables.limits.aims import Aims, aimed_risk, margin_lacking, margin_of_each_part
from trainables.limits.kinds import Limit
from trainables.limits.setting import other_limits
from trainables.problem.prepared import Problem
from trainables.scorecard.drafting import strongest
from trainables.scorecard.drafts import Drafts, make_drafts
from trainables.scorecard.steering import Fitted, Steerer

_NEAR_PARITY = 1.0  # standard errors; whole points cannot hit parity exactly
_MORE_MARGIN = 0.1  # standard errors
_TIGHTENINGS = 2
_AS_NEAR = 0.01
_USEFUL = 0.25  # of the unconstrained card's lead over chance


@dataclass(frozen=True, eq=False)
class Step:
    name: str
    candidate: Candidate


@dataclass(frozen=True, eq=False)
class Path:
    drafts: Drafts
    unconstrained: Fitted
    conclusion: Conclusion  # of the card that is returned
    search: Search | None = None  # under a limit between groups


def walk(problem: Problem, config: RunConfig, beyond_the_limit: bool = True) -> Path:
    """The problem has its soft labels. Cards that are stricter than the limit are only for the record."""
    steerer = _steerer(problem, config)
    limit = config.limit
    if limit is None or not limit.bounds:
        return Path(steerer.drafts, steerer.unconstrained, _conclude(config, steerer.unconstrained))

    aims = _aims(limit)
    fitted = steerer.unconstrained
    steps = [Step("no limit", _candidate(config, fitted, aims))]
    if steerer.drafts.slope:
        steps.insert(0, Step("no change", _candidate(config, steerer.unchanged(fitted.scorer), aims)))
    looser, stricter = _other_limits(limit)
    for other in [*looser, limit, *(stricter if beyond_the_limit else ())]:
        if steerer.excesses(_aims(other), fitted.scorer).max() <= 0 and other is not limit:
            continue
        before = fitted
        fitted = (
            _confirmed(steerer, config, fitted) if other is limit else steerer.toward(_aims(other), fitted, rough=True)
        )
        if fitted.scorer.network != before.scorer.network:
            steps.append(Step(_flags(other), _candidate(config, fitted, aims)))
    return _chosen(steerer, config, steps)


def _steerer(problem: Problem, config: RunConfig) -> Steerer:
    """A card that adjusts a score keeps the few columns that do most: for the limit, if there is one."""
    assert config.scorecard
    steerer = Steerer(make_drafts(problem, config, config.scorecard), config)
    drafts = steerer.drafts
    if drafts.slope is None:
        return steerer
    fitted = steerer.unconstrained
    if config.limit and config.limit.bounds:
        fitted = steerer.toward(_aims(config.limit), fitted)
    (design,), most = drafts.designs(), drafts.settings.most_columns(adjusting=True)
    return Steerer(drafts.with_shapes((tuple(strongest(design, fitted.parameters[0], most, drafts.scale)),)), config)


def _confirmed(steerer: Steerer, config: RunConfig, start: Fitted) -> Fitted:
    """As for prices, the aims tighten until all pairs together run no more risk than one would."""
    limit = config.limit
    assert limit
    aims, wanted_risk = _aims(limit), aimed_risk(margin_of_each_part(limit))
    best, best_risk = start, steerer.risk(start.scorer)
    if best_risk <= wanted_risk and steerer.excesses(aims, start.scorer).max() <= 0:
        return start
    best = steerer.toward(aims, start)
    best_risk = steerer.risk(best.scorer)
    for _ in range(_TIGHTENINGS if limit.margin else 0):
        if best_risk <= wanted_risk:
            break
        aims = replace(aims, margin=aims.margin + margin_lacking(best_risk, wanted_risk) + _MORE_MARGIN)
        tighter = steerer.toward(aims, best)
        if (tighter_risk := steerer.risk(tighter.scorer)) >= best_risk:
            break
        best, best_risk = tighter, tighter_risk
    return best


def _chosen(steerer: Steerer, config: RunConfig, steps: list[Step]) -> Path:
    candidates = [step.candidate for step in steps]
    best = min(candidates, key=lambda each: each.rank)
    chosen = next(at for at, each in enumerate(candidates) if _is_as_good(each, best))
    search = record_of([config] * len(steps), [step.name for step in steps], dict(enumerate(candidates)), chosen)
    conclusion = candidates[chosen].conclusion
    warnings = [*conclusion.warnings, *_usefulness_warnings(steps, chosen)]
    return Path(steerer.drafts, steerer.unconstrained, replace(conclusion, warnings=warnings), search)


def _is_as_good(candidate: Candidate, best: Candidate) -> bool:
    """Of such cards, the one nearest the start is returned: a stricter one would change more for little."""
    if candidate.rank[0] != best.rank[0]:
        return False
    if best.confirmation.bounds_are_met and not best.keeps_its_aims:
        return candidate is best
    return best.keeps_its_aims or candidate.excess <= best.excess + _AS_NEAR


def _usefulness_warnings(steps: list[Step], chosen: int) -> list[str]:
    accuracies = [step.candidate.expected_accuracy for step in steps]
    useful = [step.candidate.lead_over_chance >= _USEFUL * steps[0].candidate.lead_over_chance for step in steps]
    useful = [each and step.candidate.is_sound for each, step in zip(useful, steps, strict=True)]
    candidate = steps[chosen].candidate
    if not any(useful) or (useful[chosen] and candidate.confirmation.largest_excess <= 0):
        return []
    nearest = min((at for at in range(len(steps)) if useful[at]), key=lambda at: steps[at].candidate.excess)
    bound = candidate.confirmation.judge.limit.bounds[0]
    gap = steps[nearest].candidate.confirmation.parts[0].gap
    this = "" if nearest == chosen else f"This one has an expected accuracy of {accuracies[chosen]:.2f}. "
    which = "this one" if nearest == chosen else f"the card for {steps[nearest].name}"
    return [
        f"No card keeps the limit at a useful accuracy. {this}The nearest useful one is {which}: its "
        f"{bound.kind.measure} is {gap:.3f}, and its expected accuracy {accuracies[nearest]:.2f}, against "
        f"{accuracies[0]:.2f} with {steps[0].name}. Loosen the limit, or add columns."
    ]


def _other_limits(limit: Limit) -> tuple[list[Limit], list[Limit]]:
    """The looser ones, from the loosest on; and of the stricter ones the next and the last."""
    bound = limit.bounds[0]
    others = [other for value, other in other_limits(limit).items() if value and other]
    others.sort(key=lambda other: -bound.excess(other.bounds[0].value))
    place = others.index(limit)
    stricter = others[place + 1 :]
    return others[:place], list(dict.fromkeys(stricter[:1] + stricter[-1:]))


def _aims(limit: Limit) -> Aims:
    return Aims(limit, margin_of_each_part(limit) + _MORE_MARGIN * bool(limit.margin), near_parity=_NEAR_PARITY)


def _flags(limit: Limit) -> str:
    return " ".join(f"--{bound.kind.name} {bound.value:.3g}" for bound in limit.bounds)


def _candidate(config: RunConfig, fitted: Fitted, aims: Aims) -> Candidate:
    return Candidate.of(_conclude(config, fitted), aims)


def _conclude(config: RunConfig, fitted: Fitted) -> Conclusion:
    return conclusion_of(config, fitted.scorer, diagnose_card(fitted.scorer))
