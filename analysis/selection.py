"""Which runs stand for a controller in a table. Nothing here reads a test figure."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import pandas as pd

from analysis.failures import is_reliable
from analysis.request import Request
from analysis.runs import metric
from trainables.backbones import STUDY_BACKBONES
from trainables.controllers import BUILT_IN
from trainables.errors import InputError, unknown_name
from trainables.names import VALIDATION

STATIC_RULE = (
    "The static weight is chosen on validation data by the quarter-gap rule: of the reliable weights, the one with "
    "the best macro-F1 among those that cut Base's DP gap to a quarter, or else the one with the smallest gap."
)


def check_request(runs: pd.DataFrame, request: Request) -> None:
    """Refuses a backbone or a static weight that no run has."""
    backbones = list(runs["backbone"].unique())
    if request.backbone and not any(is_on(backbone, request) for backbone in backbones):
        raise unknown_name("tracked backbone", request.backbone, [*backbones, "all"])
    weight = request.static_lambda
    static = runs[runs["controller"] == "static"]
    if weight is not None and not (static["headline_value"] == weight).any():
        raise InputError(f"No run has that static weight. Train it with: opda sweep lambda --lambda {weight:g}")


def panels(runs: pd.DataFrame, request: Request) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Each context's runs on the requested backbone."""
    for context, of_context in runs.groupby("context"):
        # The paper's other four backbones have a report of their own.
        hidden = STUDY_BACKBONES[1:] if (of_context["backbone"] == "fixmatch").any() else ()
        for backbone, group in of_context.groupby("backbone"):
            if is_on(backbone, request) and (request.backbone or backbone not in hidden):
                yield context, backbone, group


def families(runs: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """One panel's runs, by penalty and network. Base has no penalty, so a family without one borrows its network's."""
    bases = runs[runs["controller"] == "base"]
    for _, family in runs.groupby("family", sort=False):
        lenders = bases[bases["network"] == family["network"].iloc[0]]
        if len(lenders) and not (family["controller"] == "base").any():
            yield pd.concat([lenders[lenders["family"] == lenders["family"].iloc[0]], family])
        else:
            yield family


def family_panels(runs: pd.DataFrame, request: Request) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each family of each panel, under its title."""
    for context, backbone, group in panels(runs, request):
        for family in families(group):
            yield " · ".join(filter(None, [context, backbone, family["family"].iloc[-1]])), family


def distinct(groups: Iterable[pd.DataFrame]) -> list[pd.DataFrame]:
    """Each method once."""
    return list({group["method"].iloc[0]: group for group in groups}.values())


def is_on(backbone: str, request: Request) -> bool:
    return request.backbone in (None, "all", backbone, backbone.partition(" #")[0])


def own_methods(runs: pd.DataFrame) -> list[pd.DataFrame]:
    """Of each plug-in controller and each edit of it, the variant nearest to its defaults."""
    own = runs[~runs["controller"].isin(BUILT_IN)].groupby(["controller", "controller_source"], sort=False)
    return [_nearest_to_defaults(methods(group)) for _, group in own]


def _nearest_to_defaults(variants: list[pd.DataFrame]) -> pd.DataFrame:
    return min(variants, key=lambda group: (group["changes"].iloc[0], -len(group)))


def methods(runs: pd.DataFrame) -> list[pd.DataFrame]:
    return [group for _, group in runs.groupby("method", sort=False)]


def representative(runs: pd.DataFrame, controller: str, request: Request) -> pd.DataFrame | None:
    """Within one family: the variant nearest to the controller's defaults; for `static`, the rule's choice."""
    variants = methods(runs[runs["controller"] == controller])
    if controller == "static":
        return _static(runs, variants, request)
    return _nearest_to_defaults(variants) if variants else None


def representatives(runs: pd.DataFrame, controllers: Sequence[str], request: Request) -> list[pd.DataFrame]:
    present = set(runs["controller"].unique())
    found = (representative(runs, controller, request) for controller in controllers if controller in present)
    return [group for group in found if group is not None]


def standing_for(runs: pd.DataFrame, controllers: Sequence[str], request: Request) -> list[pd.DataFrame]:
    """These controllers' representatives and the plug-ins', in each family of one panel."""
    by_family = (representatives(family, controllers, request) + own_methods(family) for family in families(runs))
    return distinct(chain.from_iterable(by_family))


def _static(runs: pd.DataFrame, variants: list[pd.DataFrame], request: Request) -> pd.DataFrame | None:
    def validation(group: pd.DataFrame, key: str) -> float:
        return float(metric(group, VALIDATION + key).mean())

    if request.static_lambda is not None:
        return next((group for group in variants if group["headline_value"].iloc[0] == request.static_lambda), None)
    candidates = [group for group in variants if is_reliable(group)] or _least_degenerate(variants)
    base = representative(runs, "base", request)
    ceiling = 0.0 if base is None else validation(base, "dp_gap") / 4
    if fair := [group for group in candidates if validation(group, "dp_gap") <= ceiling]:
        return max(fair, key=lambda group: validation(group, "macro_f1"))
    return min(candidates, key=lambda group: validation(group, "dp_gap"), default=None)


def _least_degenerate(variants: list[pd.DataFrame]) -> list[pd.DataFrame]:
    shares = [group["degenerate"].mean() for group in variants]
    return [group for group, share in zip(variants, shares, strict=True) if share == min(shares)]
