"""The cards from the unconstrained one to the strictest, and which of them is returned."""

from dataclasses import dataclass, replace

from trainables.conclusions.conclusion import Conclusion, conclusion_of
from trainables.conclusions.diagnosing import diagnose_card
from trainables.conclusions.group_network import teaching_and_judging
from trainables.conclusions.search import Candidate, Search, record_of
from trainables.config import RunConfig
from trainables.limits.kinds import Limit
from trainables.limits.setting import other_limits
from trainables.problem.prepared import Problem
from trainables.scorecard.drafting import strongest
from trainables.scorecard.drafts import make_drafts
from trainables.scorecard.rounding import Rounded, Rounder
from trainables.scorecard.steering import ROUGH_ROUNDS, Steerer, aims_at

_TEACHING_SHARE = 1 / 3  # of the pool; on tuning seeds, a fifth flipped a third more decisions between seeds
_AS_NEAR = 0.01  # to its aims, as the nearest card is
_USEFUL = 0.25  # of the first card's lead over chance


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

    cards = _cards(rounder, limit)
    candidates = {name: Candidate.of(_conclude(rounder, card), aims_at(limit)) for name, card in cards.items()}
    chosen = _choose(candidates, _flags(limit))
    names = list(candidates)
    search = record_of([config] * len(names), names, dict(enumerate(candidates.values())), names.index(chosen))
    conclusion = candidates[chosen].conclusion
    warnings = [*conclusion.warnings, *_usefulness_warnings(candidates, chosen, limit)]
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
        trial = steerer.toward(aims_at(limit), steerer.start()).rounded
    most = config.scorecard.most_columns(adjusting=True)
    shapes = strongest(rounder.designs[0], trial.parameters[0], most, drafts.scale)
    return Rounder(drafts.with_shapes((tuple(shapes),)), config)


def _cards(rounder: Rounder, limit: Limit) -> dict[str, Rounded]:
    """By name. Each starts from the one before, and a limit which that one keeps already gets no card of its own."""
    cards = {"no change": rounder.unchanged} if rounder.unchanged else {}
    cards["no limit"] = rounder.unconstrained
    steerer = Steerer(rounder, limit)
    pulled, previous = steerer.start(), "no limit"
    for other in _limits_on_the_way(limit):
        if other == limit:
            pulled = steerer.confirmed(pulled)
        elif not steerer.keeps(aims_at(other), pulled.rounded):
            pulled = steerer.toward(aims_at(other), pulled, ROUGH_ROUNDS)
        if pulled.rounded.scorecard == cards[previous].scorecard:
            if other != limit or previous == "no limit":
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


def _choose(candidates: dict[str, Candidate], asked: str) -> str:
    """Of those that are as good as the best: one that changes nothing, else the one asked for, else the loosest."""
    best = min(candidates.values(), key=lambda each: each.rank)
    as_good = [name for name, each in candidates.items() if _is_as_good(each, best)]
    return min(as_good, key=lambda name: (name.startswith("--"), name.startswith("--") and name != asked))


def _is_as_good(candidate: Candidate, best: Candidate) -> bool:
    if candidate.rank[0] != best.rank[0]:
        return False
    if best.keeps_its_aims:
        return True
    return candidate is best if best.confirmation.bounds_are_met else candidate.excess <= best.excess + _AS_NEAR


def _usefulness_warnings(candidates: dict[str, Candidate], chosen: str, limit: Limit) -> list[str]:
    (first_name, first), *_ = candidates.items()
    least_lead = _USEFUL * first.lead_over_chance
    useful = [name for name, each in candidates.items() if each.is_sound and each.lead_over_chance >= least_lead]
    ours = candidates[chosen]
    breaks_it = ours.excess > 0 and ours.confirmation.largest_excess > 0
    if not useful or (chosen in useful and not breaks_it):
        return []
    name = chosen if chosen in useful else min(useful, key=lambda each: candidates[each].excess)
    nearest = candidates[name]
    which = "This is the nearest"
    if name != chosen:
        which = f"This one's expected accuracy is {ours.expected_accuracy:.2f}. The nearest useful one is for {name}"
    return [
        f"No card keeps the limit at a useful accuracy. {which}: its {limit.bounds[0].kind.measure} is "
        f"{nearest.confirmation.parts[0].gap:.3f}, and its expected accuracy {nearest.expected_accuracy:.2f}, against "
        f"{first.expected_accuracy:.2f} with {first_name}. Loosen the limit, or add columns."
    ]


def _flags(limit: Limit) -> str:
    return " ".join(f"--{bound.kind.name} {bound.value:g}" for bound in limit.bounds)


def _conclude(rounder: Rounder, rounded: Rounded) -> Conclusion:
    scorer = rounder.scorer(rounded.scorecard, rounded.cutoffs)
    return conclusion_of(rounder.config, scorer, diagnose_card(scorer))
