"""Which card of a path is returned, and what its reader must hear of that choice."""

from trainables.conclusions.search import Candidate
from trainables.config import RunConfig
from trainables.limits.kinds import Limit
from trainables.results.alternatives import NO_MARGIN

NO_CHANGE, NO_LIMIT = "no change", "no limit"  # the other cards go by their flags

_AS_NEAR = 0.01  # to its aims, as the nearest card is
_USEFUL = 0.25  # of the first card's lead over chance
_OTHER_VOLUME = 0.1  # a change in the share selected


def choose(candidates: dict[str, Candidate], asked: str, config: RunConfig) -> str:
    """Of those that are as good as the best: one that changes nothing, else the one asked for, else the loosest."""
    if config.decision.threshold:  # the model in use has another
        candidates = {name: each for name, each in candidates.items() if name != NO_CHANGE}
    best = min(candidates.values(), key=lambda each: each.rank)
    as_good = [name for name, each in candidates.items() if _is_as_good(each, best)]
    return min(as_good, key=lambda name: (name.startswith("--"), name.startswith("--") and name != asked))


def _is_as_good(candidate: Candidate, best: Candidate) -> bool:
    if candidate.rank[0] != best.rank[0]:
        return False
    if best.keeps_its_aims:
        return True
    return candidate is best if best.confirmation.bounds_are_met else candidate.excess <= best.excess + _AS_NEAR


def usefulness_warnings(candidates: dict[str, Candidate], chosen: str, limit: Limit) -> list[str]:
    (first_name, first), *_ = candidates.items()
    least_lead = _USEFUL * first.lead_over_chance
    useful = [name for name, each in candidates.items() if each.is_sound and each.lead_over_chance >= least_lead]
    ours = candidates[chosen]
    breaks_it = ours.excess > 0 and ours.confirmation.largest_excess > 0 and not chosen.endswith(NO_MARGIN)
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


def volume_warnings(candidates: dict[str, Candidate], chosen: str) -> list[str]:
    """On the first label."""
    (first_name, first), *_ = candidates.items()
    before, after = first.shares_selected[0], candidates[chosen].shares_selected[0]
    if abs(after - before) < _OTHER_VOLUME:
        return []
    return [
        f"This card selects {after:.0%} of the people, against {before:.0%} with {first_name}. "
        f"To keep that volume, train it with --select {before:.2f}."
    ]
