"""The trainable in your own Ray Tune search."""

from pathlib import Path

import ray
from ray import tune

from opda_cli import OpdaTrainable, load_dataset, private_ray_start

with private_ray_start():  # loopback only, and no telemetry
    ray.init("local", include_dashboard=False)

results = tune.Tuner(
    tune.with_parameters(OpdaTrainable, tables={"compas": load_dataset("compas")}),
    param_space={
        "dataset": "compas",
        "seed": 100,
        "training.epochs": 25,
        "controller.rho": tune.grid_search([0.8, 0.9]),
    },
    tune_config=tune.TuneConfig(metric="signal/validation_macro_f1", mode="max", reuse_actors=True),
    run_config=tune.RunConfig(storage_path=str(Path("tune-results").resolve()), verbose=0),
).fit()

best = results.get_best_result()
print(f"best: rho {best.config['controller.rho']}, {best.metrics['diagnosis']}")
print(f"its test gap: {best.metrics['test/dp_gap']:.3f}")
