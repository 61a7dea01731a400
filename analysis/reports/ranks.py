"""`opda report ranks`."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from analysis.failures import RELIABLE_RULE, is_reliable
from analysis.figures.ranks import draw_ranks
from analysis.ranks import FEWEST_DATASETS, LEVEL, Ranking, datasets_needed, holm, ranking, signed_rank_p
from analysis.report import NothingToShowError, Picture, Report, ResultTable, Row
from analysis.reports.rows import static_note
from analysis.request import Request
from analysis.runs import Study, metric
from analysis.selection import panels, standing_for
from trainables.controllers import BUILT_IN
from trainables.data.table import Array
from trainables.errors import listing
from trainables.names import TEST

_CAPTION = (
    "Mean ranks across the datasets; 1 is the best. Each bar is as long as Nemenyi's critical difference, so two "
    "methods differ at the 5% level only if their bars do not overlap."
)


@dataclass(frozen=True)
class _Entry:
    """The panel that stands for one dataset."""

    title: str
    methods: dict[str, pd.DataFrame]


def ranks(study: Study, request: Request) -> Report:
    entries = _one_for_each_dataset(study, request)
    names, compared = _largest_block(entries)
    if not compared:
        why = f"Fewer than {FEWEST_DATASETS} datasets have the same methods and a seed in common: too few to tell. "
        raise NothingToShowError("ranks", "seeds --dataset NAME", why)
    cells = [_on_shared_seeds(entry, names) for entry in compared]
    run_ids = [run_id for groups in cells for group in groups for run_id in group["run_id"]]
    section = {"dataset": f"{len(compared)} datasets", "run_ids": run_ids}
    scores = {
        request.utility_title: _scores(cells, request.utility_key, sign=1),
        request.gap_title: _scores(cells, request.gap_key, sign=-1),
    }
    rankings = {title: ranking(each) for title, each in scores.items()}
    rows = [
        section | {"metric": title} | row
        for title in scores
        for row in _method_rows(names, scores[title], rankings[title])
    ]
    columns = {"dataset": "Datasets", "metric": "Metric", "method": "Method", "mean_rank": "Mean rank"}
    columns |= {"unreliable": "Unreliable on"}
    if "opda" in names:
        columns |= {"wins": "Beats OPDA on", "losses": "Loses on", "p_value": "p", "p_corrected": "p, Holm"}
    tests = {"chi_squared": "Friedman's χ²", "p_value": "p", "critical_difference": "Critical difference"}
    overall = [section | {"metric": title} | vars(each) for title, each in rankings.items()]
    tables = [
        ResultTable("ranks", "Mean ranks, and Wilcoxon's signed-rank test against OPDA", columns, rows),
        ResultTable(
            "ranks-friedman", "Whether any differ", {"dataset": "Datasets", "metric": "Metric", **tests}, overall
        ),
    ]
    picture = Picture("ranks", _CAPTION, draw_ranks(names, rankings, len(compared)), set(run_ids))
    return Report(tables, _notes(entries, compared, names, request), [picture])


def _one_for_each_dataset(study: Study, request: Request) -> list[_Entry]:
    """Panels on the same rows are not independent. The one with the most methods counts, or else the plainest."""
    keys = [TEST + request.utility_key, TEST + request.gap_key]
    if not set(keys) <= set(study.finished):
        return []
    found: dict[str, list[_Entry]] = {}
    for context, backbone, runs in panels(study.finished.dropna(subset=keys), request):
        methods = {_name(group): group for group in standing_for(runs, list(BUILT_IN), request)}
        found.setdefault(runs["dataset"].iloc[0], []).append(_Entry(f"{context} · {backbone}", methods))
    return [max(entries, key=lambda entry: (len(entry.methods), -len(entry.title))) for entries in found.values()]


def _name(runs: pd.DataFrame) -> str:
    """The same on every dataset, although the static weight is chosen for each."""
    first = runs.iloc[0]
    variant = "static" if first.controller == "static" else first.variant
    return " ".join(filter(None, [variant, first.penalty, first.network]))


def _largest_block(entries: list[_Entry]) -> tuple[list[str], list[_Entry]]:
    """Ranks need every method on every dataset. These are the methods and datasets that give the most cells."""
    in_common = (
        tuple(name for name in first.methods if name in second.methods) for first in entries for second in entries
    )
    blocks = []
    for names in map(list, dict.fromkeys(in_common)):
        having = [entry for entry in entries if len(names) > 1 and _shared_seeds(entry, names)]
        if len(having) >= FEWEST_DATASETS:
            blocks.append((names, having))
    return max(blocks, key=lambda block: len(block[0]) * len(block[1]), default=([], []))


def _shared_seeds(entry: _Entry, names: list[str]) -> set[int]:
    if not entry.methods.keys() >= set(names):
        return set()
    return set.intersection(*(set(entry.methods[name]["seed"].tolist()) for name in names))


def _on_shared_seeds(entry: _Entry, names: list[str]) -> list[pd.DataFrame]:
    seeds = _shared_seeds(entry, names)
    return [entry.methods[name][entry.methods[name]["seed"].isin(seeds)] for name in names]


def _scores(cells: list[list[pd.DataFrame]], key: str, sign: int) -> Array:
    def score(runs: pd.DataFrame) -> float:
        return sign * float(metric(runs, TEST + key).mean()) if is_reliable(runs) else -math.inf

    return np.array([[score(runs) for runs in groups] for groups in cells])


def _method_rows(names: list[str], scores: Array, ranked: Ranking) -> list[Row]:
    columns = dict(zip(names, scores.T, strict=True))
    rows: dict[str, Row] = {
        name: {"method": name, "mean_rank": rank, "unreliable": int(np.isinf(columns[name]).sum())}
        for name, rank in zip(names, ranked.mean_ranks, strict=True)
    }
    if "opda" in names:
        opda = columns.pop("opda")
        p_values = [signed_rank_p(column, opda) for column in columns.values()]
        for (name, column), p_value, corrected in zip(columns.items(), p_values, holm(p_values), strict=True):
            rows[name] |= {"wins": int((column > opda).sum()), "losses": int((column < opda).sum())}
            rows[name] |= {"p_value": p_value, "p_corrected": corrected}
    return sorted(rows.values(), key=lambda row: row["mean_rank"])


def _notes(entries: list[_Entry], compared: list[_Entry], names: list[str], request: Request) -> list[str]:
    titles = [entry.title for entry in compared]
    notes = [
        f"After Demšar (2006), on {listing(titles, 20)}. A method's figure on a dataset is its mean over the seeds "
        "that all methods have there. An unreliable one ranks last. Friedman's p is from 9,999 shuffles of the ranks.",
        static_note(request) if "static" in names and request.static_lambda is None else RELIABLE_RULE,
    ]
    needed = datasets_needed(len(names) - 1)
    if "opda" in names and len(compared) < needed:
        notes.append(
            f"{len(compared)} datasets are too few to tell any one method from OPDA: even a win on all of them would "
            f"leave its corrected p above {LEVEL}. With {len(names)} methods, that takes {needed} datasets."
        )
    left_out = [entry.title for entry in entries if entry.title not in titles]
    left_out += dict.fromkeys(name for entry in compared for name in entry.methods if name not in names)
    if left_out:
        notes.append(f"Left out, since ranks need every method on every dataset: {listing(left_out, 20)}.")
    return notes
