"""The cards from the unconstrained one to the strictest, and which of them is returned."""

from dataclasses import dataclass, replace

from trainables.conclusions.conclusion import Conclusion, conclusion_of
from trainables.conclusions.diagnosing import diagnose_card
from trainables.conclusions.group_network import teaching_and_judging
from trainables.conclusions.search import Candidate, Search, excess_over, record_of
from trainables.config import RunConfig
from trainables.limits.kinds import Limit
from trainables.limits.setting import other_limits
from trainables.problem.prepared import Problem
from trainables.results.alternatives import NO_MARGIN
from trainables.scorecard.choosing import NO_CHANGE, NO_LIMIT, choose, usefulness_warnings, volume_warnings
from trainables.scorecard.drafting import strongest
from trainables.scorecard.drafts import make_drafts
from trainables.scorecard.rounding import Rounded, Rounder
from trainables.scorecard.steering import ROUGH_ROUNDS, Steerer, aims_at

_TEACHING_SHARE = 1 / 3  # of the pool; on tuning seeds, a fifth flipped a third more decisions between seeds
# These are shares of the unconstrained card's lead over chance.
_WORTH_A_MARGIN = 0.7
_CLEARLY_BETTER = 0.1


@dataclass(frozen=True, eq=False)
class Path:
    rounder: Rounder
    conclusion: Conclusion  # of the card that is returned
    search: Search | None = None  # under a limit between groups


def walk(problem: Problem, config: RunConfig) -> Path:
    """The problem has its soft labels."""
    limit = config.limit if config.limit and config.limit.bounds else None
    if limit:
        problem = replace(problem, held_out=teaching_and_judging(problem, config.seed, _TEACHING_SHARE)[1])
    rounder = _rounder(problem, config, limit)
    if limit is None:
        return Path(rounder, _conclude(rounder, rounder.unconstrained))

    steerer = Steerer(rounder, limit)
    candidates = {name: _candidate(rounder, card, limit) for name, card in _cards(rounder, steerer, limit).items()}
    chosen = choose(candidates, _flags(limit), config)
    if bare := _without_margin(rounder, steerer, limit, candidates, chosen):
        chosen = _flags(limit) + NO_MARGIN
        candidates = _inserted(candidates, chosen, bare)
    names = list(candidates)
    search = record_of([config] * len(names), names, dict(enumerate(candidates.values())), names.index(chosen))
    conclusion = candidates[chosen].conclusion
    warnings = [
        *conclusion.warnings,
        *usefulness_warnings(candidates, chosen, limit),
        *volume_warnings(candidates, chosen),
    ]
    return Path(rounder, replace(conclusion, warnings=warnings), search)


def _rounder(problem: Problem, config: RunConfig, limit: Limit | None) -> Rounder:
    """A card that adjusts a score keeps the few columns that do most: for the limit, if there is one."""
    assert config.scorecard
    drafts = make_drafts(problem, config, config.scorecard)
    rounder = Rounder(drafts, config)
    if drafts.slope is None:
        return rounder
    trial = rounder.unconstrained
    if limit:
        steerer = Steerer(rounder, limit)
        trial = steerer.toward(aims_at(limit), steerer.start).rounded
    most = config.scorecard.most_columns(adjusting=True)
    shapes = strongest(rounder.designs[0], trial.parameters[0], most, drafts.scale)
    return Rounder(drafts.with_shapes((tuple(shapes),)), config)


def _cards(rounder: Rounder, steerer: Steerer, limit: Limit) -> dict[str, Rounded]:
    """By name. Each starts from the one before, and a limit which that one keeps already gets no card of its own."""
    cards = {NO_CHANGE: rounder.unchanged} if rounder.unchanged else {}
    cards[NO_LIMIT] = rounder.unconstrained
    pulled, previous = steerer.start, NO_LIMIT
    for other in _limits_on_the_way(limit):
        if other == limit:
            pulled = steerer.confirmed(pulled)
        elif not steerer.keeps(aims_at(other), pulled.rounded):
            pulled = steerer.toward(aims_at(other), pulled, ROUGH_ROUNDS)
        if pulled.rounded.scorecard == cards[previous].scorecard:
            if other != limit or previous == NO_LIMIT:
                continue
            del cards[previous]  # it goes by the name of the limit that was asked for
        previous = _flags(other)
        cards[previous] = pulled.rounded
    return cards


def _limits_on_the_way(limit: Limit) -> list[Limit]:
    """From the loosest to the limit itself, and of the stricter ones the next and the last."""
    others = [other for value, other in other_limits(limit).items() if value and other]
    others.sort(key=lambda other: -limit.bounds[0].excess(other.bounds[0].value))
    beyond = others.index(limit) + 1
    return list(dict.fromkeys([*others[: beyond + 1], others[-1]]))


def _without_margin(
    rounder: Rounder, steerer: Steerer, limit: Limit, candidates: dict[str, Candidate], chosen: str
) -> Candidate | None:
    """A card aimed at the limit itself, where the margin confirms nothing, and costs much or is out of reach."""
    ours, plain, aims = candidates[chosen], candidates[NO_LIMIT], aims_at(replace(limit, margin=0))
    if not limit.margin or (ours.confirmation.bounds_are_met and ours.is_sound):
        return None
    keeps_it = excess_over(aims, ours.conclusion) <= 0
    if keeps_it and ours.lead_over_chance >= _WORTH_A_MARGIN * plain.lead_over_chance:
        return None
    card = steerer.toward(aims, steerer.start).rounded
    bare = _candidate(rounder, card, limit)
    gains = bare.lead_over_chance >= ours.lead_over_chance + _CLEARLY_BETTER * plain.lead_over_chance
    return bare if bare.is_sound and steerer.keeps(aims, card) and (gains or not keeps_it) else None


def _inserted(candidates: dict[str, Candidate], name: str, new: Candidate) -> dict[str, Candidate]:
    """Before the first card under a limit that is stricter."""
    listed = list(candidates.items())
    is_stricter = [key.startswith("--") and each.excess < new.excess for key, each in listed]
    listed.insert([*is_stricter, True].index(True), (name, new))
    return dict(listed)


def _flags(limit: Limit) -> str:
    return " ".join(f"--{bound.kind.name} {bound.value:g}" for bound in limit.bounds)


def _candidate(rounder: Rounder, rounded: Rounded, limit: Limit) -> Candidate:
    return Candidate.of(_conclude(rounder, rounded), aims_at(limit))


def _conclude(rounder: Rounder, rounded: Rounded) -> Conclusion:
    scorer = rounder.scorer(rounded.scorecard, rounded.cutoffs)
    return conclusion_of(rounder.config, scorer, diagnose_card(scorer))
