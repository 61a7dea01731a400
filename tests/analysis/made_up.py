"""Studies that need no store: runs with the tags that a sweep gives them, and figures whose right answers are known."""

import uuid
from dataclasses import dataclass, field, replace

from sweeps.tracking.job import Job
from trainables import names
from trainables.config import RunConfig
from trainables.tracked import ALL_EPOCHS, TrackedRun


@dataclass
class MadeUp:
    table: object
    tracked: list = field(default_factory=list)
    curves: dict = field(default_factory=dict)

    def add(self, controller, gap, f1, seeds=range(4), failing=None, dataset="compas", status="FINISHED", **settings):
        """`controller` may be a static weight, and `failing` gives the failures by seed. All share each seed's luck."""
        if not isinstance(controller, str | dict):
            controller = {"name": "static", "lambda_v": controller}
        for seed in seeds:
            config = RunConfig.from_flat({"controller": controller, "seed": seed, "dataset": dataset, **settings})
            figures = {"dp_gap": gap, "macro_f1": f1 + 0.01 * (seed - 1.5), "macro_auc": 0.7}
            metrics = {part + key: value for part in (names.TEST, names.VALIDATION) for key, value in figures.items()}
            metrics |= {names.FLAG + name: name in (failing or {}).get(seed, ()) for name in names.FAILURES}
            metrics |= {"flags/gate_closed": 0, "constant_predictor/macro_f1": 0.1}
            metrics |= {"signal/coverage": 0.5, "signal/spread": 0.2}
            tags = Job.of(config, replace(self.table, name=dataset)).tags | {names.TAG_DIAGNOSIS: names.HEALTHY}
            self.tracked.append(TrackedRun(uuid.uuid4().hex, status, tags, metrics))
            self.curves[self.tracked[-1].run_id] = dict.fromkeys(range(1, 31), (seed + 1) ** 2 / 100)
        return self.tracked[-1]

    def runs(self, run_ids=None):
        return [run for run in self.tracked if run_ids is None or run.run_id in run_ids]

    def histories(self, run_ids, metric, epochs=ALL_EPOCHS):
        return {run_id: self.curves[run_id] for run_id in run_ids}
