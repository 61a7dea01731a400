"""The trainable in your own Ray Tune search, with ASHA. Afterwards, try `opda runs` and `opda report frontier`."""

from pathlib import Path

import ray
from ray import tune
from ray.tune.schedulers import ASHAScheduler

from opda_cli import OpdaCallback, OpdaTrainable, load_dataset, private_ray_start

EPOCHS, WARMUP = 30, 5

with private_ray_start():  # loopback only, and no telemetry
    ray.init("local", include_dashboard=False)

results = tune.Tuner(
    tune.with_parameters(OpdaTrainable, tables={"compas": load_dataset("compas")}),
    param_space={
        "dataset": "compas",
        "seed": 100,
        "training.epochs": EPOCHS,
        "training.warmup_epochs": WARMUP,
        "training.learning_rate": tune.grid_search([1e-3, 1e-4, 1e-5]),
        "controller.rho": tune.grid_search([0.8, 0.9]),
    },
    tune_config=tune.TuneConfig(
        metric="signal/validation_loss",
        mode="min",
        # No controller acts during the warm-up, so a trial must outlast it before it is judged.
        scheduler=ASHAScheduler(max_t=EPOCHS, grace_period=2 * WARMUP, reduction_factor=2),
        reuse_actors=True,
    ),
    run_config=tune.RunConfig(
        storage_path=str(Path("tune-results").resolve()), callbacks=[OpdaCallback("ASHA search")], verbose=0
    ),
).fit()

finished = [result for result in results if result.metrics["epoch"] == EPOCHS]
best = min(finished, key=lambda result: result.metrics["signal/validation_loss"])
print(f"{len(finished)} of {len(results)} trials reached their last epoch")
print(f"best: rho {best.config['controller.rho']}, {best.metrics['diagnosis']}")
print(f"its test gap: {best.metrics['test/dp_gap']:.3f}")
