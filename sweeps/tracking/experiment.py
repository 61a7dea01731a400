"""The one door to tracking. Whatever is wrong with the store, a caller gets an `InputError` that says what to do."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, Self

from sweeps.tracking.deleting import delete_runs, restore_runs, select_runs
from sweeps.tracking.faults import explained
from sweeps.tracking.location import Location
from sweeps.tracking.lookup import find_tracked
from sweeps.tracking.store import RUN_ID, RUN_NAME, STATUS, Field, Store
from sweeps.tracking.view import VIEW_KEY, VIEW_TAG, view_state
from trainables import names
from trainables.errors import InputError
from trainables.records import Record, key
from trainables.tracked import ALL_EPOCHS, History, TrackedRun

if TYPE_CHECKING:
    from trainables.results.result import RunResult

_NAME = Field("tags", names.TAG_NAME)
_STOPPED = Field("tags", names.TAG_STOPPED)
_VERDICT = Field("tags", names.TAG_LIMIT)
_QUOTA_VERDICT = Field("tags", f"{names.TAG_LIMIT}.select")
_QUOTA = Field("params", "controller.select")  # as earlier releases tracked it


@dataclass(frozen=True)
class ListedRun(Record):
    run_id: str = key("Its MLflow run.")
    name: str = key("The run's name.")
    status: str = key("As MLflow has it, such as FINISHED, RUNNING, FAILED or KILLED.")
    diagnosis: str | None = key("As for a run. Null until it has ended.")
    test: dict[str, float | None] = key("The metrics `macro_f1`, `dp_gap` and `decision_dp_gap`, on the test rows.")
    limit_verdict: str | None = key(
        "The overall verdict on each bound and the quota. Null without a limit.", default=None
    )
    title: str | None = key("Its name in MLflow, which starts with what sets it apart in its sweep.", default=None)
    stopped_after_epoch: int | None = key("Its last epoch, if a Tuner's scheduler stopped it.", default=None)


class Experiment:
    """One MLflow experiment's runs. Reading creates nothing, and MLflow is loaded only where it is needed."""

    def __init__(self, location: Location) -> None:
        self.location = location
        self.store = Store(location)

    @classmethod
    def at(cls, tracking_uri: str | None = None, name: str | None = None) -> Self:
        """By default where MLflow's variables say, or else `opda` in `mlflow.db` in the current folder."""
        location = Location.resolve(tracking_uri)
        return cls(replace(location, experiment=_default_name(location) if name is None else name))

    def __str__(self) -> str:
        return f"the experiment '{self.location.experiment}' at {self.location}"

    def exists(self) -> bool:
        return self.store.exists()

    def require_runs(self) -> None:
        if not self.exists():
            raise InputError(f"There are no runs in {self} yet. Start one with: opda run --dataset compas")

    def prepare_page(self) -> str:
        """Readies the store for the MLflow UI, and returns the experiment's path there."""
        self.require_runs()
        self.store.follow_move()
        page = f"/#/experiments/{self.store.experiment_id}/runs?workflowType=machine_learning"
        with suppress(InputError), explained(self.location):  # whoever may only read gets the plain list
            tags = [tag for tag in (names.TAG_LIMIT, names.TAG_STOPPED) if self._some_run_has(tag)]
            self.store.client.set_experiment_tag(self.store.experiment_id, VIEW_TAG, view_state(tags))
            page += f"&viewStateShareKey={VIEW_KEY}"
        return page

    def figures_page(self) -> str | None:
        """The path in the MLflow UI of the newest sweep's figures."""
        with explained(self.location):
            newest = next(self.store.select([RUN_ID], names.TAG_FIGURES, order="DESC"), None)
        return f"/#/experiments/{self.store.experiment_id}/runs/{newest[0]}/artifacts" if newest else None

    def newest(
        self, most: int | None = None, params: Mapping[str, str] | None = None, figures: Sequence[str] = ()
    ) -> list[ListedRun]:
        """The runs whose parameters have these values, newest first, each with these test figures."""
        wanted = {Field("params", name): value for name, value in (params or {}).items()}
        metrics = {figure: Field("metrics", names.TEST + figure) for figure in figures}
        diagnosis = Field("tags", names.TAG_DIAGNOSIS)
        tags = [_NAME, _STOPPED, diagnosis, _VERDICT, _QUOTA_VERDICT]
        fields = [RUN_ID, RUN_NAME, STATUS, *tags, _QUOTA, *metrics.values(), *wanted]
        with explained(self.location):
            cells = self.store.select(fields, names.TAG_IDENTITY, order="DESC")
            rows = (dict(zip(fields, row, strict=True)) for row in cells)
            matching = list(islice((row for row in rows if wanted.items() <= row.items()), most))
        return [
            ListedRun(
                run_id=row[RUN_ID],
                name=row[_NAME] or row[RUN_NAME],
                status=row[STATUS],
                diagnosis=row[diagnosis],
                test={figure: row[field] for figure, field in metrics.items()},
                limit_verdict=self._overall_verdict(row),
                title=row[RUN_NAME],
                stopped_after_epoch=row[_STOPPED] and int(row[_STOPPED]),
            )
            for row in matching
        ]

    def find(self, prefix: str) -> ListedRun:
        """The run whose id starts with `prefix`."""
        self.require_runs()
        with explained(self.location):
            run = self.store.find(prefix, [names.TAG_IDENTITY])
        tags = run.data.tags
        name = tags.get(names.TAG_NAME, run.info.run_name)
        return ListedRun(run.info.run_id, name, run.info.status, tags.get(names.TAG_DIAGNOSIS), {})

    def delete(self, prefixes: Sequence[str], whole_sweeps: bool, undo: bool) -> list[str]:
        """The runs whose ids start so, or their whole sweeps. `undo` restores them. Returns their titles."""
        self.require_runs()
        with explained(self.location):
            runs = select_runs(self.store, prefixes, whole_sweeps, deleted=undo)
            change = restore_runs if undo else delete_runs
            change(self.store, runs)
        return [run.info.run_name for run in runs]

    def has_figures(self, parent_id: str) -> bool:
        with explained(self.location):
            return names.TAG_FIGURES in self.store.client.get_run(parent_id).data.tags

    def log_figures(self, parent_id: str, images: Mapping[str, bytes]) -> None:
        """PNG files by name, as the artifacts of a sweep's parent run."""
        with explained(self.location):
            artifact_uri = self.store.client.get_run(parent_id).info.artifact_uri
            with self.store.writing_artifacts(parent_id, artifact_uri, names.FIGURES_ARTIFACT) as folder:
                for name, image in images.items():
                    (folder / f"{name}.png").write_bytes(image)
            self.store.client.set_tag(parent_id, names.TAG_FIGURES, ", ".join(images))

    def ended(self, identities: Collection[str], fingerprints: Iterable[str]) -> set[str]:
        """Those of these runs, on tables with these fingerprints, that need no training."""
        with explained(self.location):
            tracked = find_tracked(self.store, identities, fingerprints)
        return {identity for identity, run in tracked.items() if run.diagnosis}

    def runs(self, run_ids: Sequence[str] | None = None) -> list[TrackedRun]:
        """All runs with their tags and latest metrics, oldest first, or those of these ids."""
        with explained(self.location):
            return self.store.whole_runs(run_ids)

    def histories(self, run_ids: Sequence[str], metric: str, epochs: range = ALL_EPOCHS) -> dict[str, History]:
        """For each run, a metric's value in each of these epochs."""
        with explained(self.location):
            return self.store.histories(run_ids, metric, epochs)

    def result(self, run_id: str) -> "RunResult":
        return _exporting().read_result(self.store, run_id)

    def export(self, run_id: str, folder: Path) -> None:
        """Writes the run's model, its card and its MLflow files."""
        _exporting().export_run(self.store, run_id, folder)

    @staticmethod
    def check_destination(folder: Path) -> None:
        """Refuses, before any training, a folder that `export` would refuse."""
        _exporting().check_destination(folder)

    def _some_run_has(self, tag: str) -> bool:
        return any(self.store.select([RUN_ID], tag, order="DESC"))

    def _overall_verdict(self, row: Mapping[Field, Any]) -> str | None:
        """An earlier release's tag leaves out the quota, which only the run's result then tells."""
        verdict: str | None = row[_VERDICT]
        if not verdict or row[_QUOTA_VERDICT] or row[_QUOTA] in (None, "None"):
            return verdict
        try:
            limit = self.result(row[RUN_ID]).limit
        except InputError:  # one damaged run must not stop the list
            return None
        return limit.overall if limit else None


def _default_name(location: Location) -> str:
    """As in MLflow, a name may be new, an id must exist, and the two must agree."""
    name = os.environ.get("MLFLOW_EXPERIMENT_NAME")
    experiment_id = os.environ.get("MLFLOW_EXPERIMENT_ID")
    if not experiment_id:
        return name or names.EXPERIMENT
    found = Store(location).experiment_name(experiment_id)
    if found is None:
        raise InputError(
            f"MLFLOW_EXPERIMENT_ID is {experiment_id}, and {location} has no experiment of that id. "
            "Correct or unset it, or use --experiment."
        )
    if name and name != found:
        raise InputError(
            f"MLFLOW_EXPERIMENT_NAME is '{name}', but MLFLOW_EXPERIMENT_ID is that of '{found}'. "
            "Unset one, or use --experiment."
        )
    return found


def _exporting() -> ModuleType:
    """It brings pandas and SciPy, which listing runs does without."""
    from sweeps.tracking import export

    return export
