"""Reading every page of an MLflow search. Sweeps and reports share it, and it imports no MLflow itself."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple


def search_all(
    client: Any, experiment_id: str, condition: str = "", order: str = "ASC", page_size: int = 1000
) -> Iterator[Any]:
    """Oldest first by default, so that runs added meanwhile do not shift the pages."""
    token = None
    while True:
        page = client.search_runs(
            [experiment_id],
            condition,
            max_results=page_size,
            order_by=[f"attributes.start_time {order}"],
            page_token=token,
        )
        yield from page
        if not (token := page.token):
            return


class TrackedRun(NamedTuple):
    """What a report reads of a run."""

    run_id: str
    status: str
    tags: Mapping[str, str]
    metrics: Mapping[str, float]  # the latest of each
