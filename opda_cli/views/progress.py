"""Live progress of one run, or of a whole sweep. Without a terminal, a line now and then."""

import time
from datetime import timedelta
from typing import Self

from rich.console import Group
from rich.live import Live
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn

from opda_cli.console import err, note, plain
from sweeps.driver.recorder import Observer, Rows
from trainables.config import RunConfig
from trainables.names import DIVERGED

_SIGNALS = ("violation", "coverage", "spread", "lambda_v", "lambda_h", "decision_excess")
_SECONDS_BETWEEN_LINES = 10


class Display(Observer):
    def __init__(self) -> None:
        self._bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TimeElapsedColumn(),
            TextColumn("left:"),
            TimeRemainingColumn(),
            speed_estimate_period=300,
        )
        self._task = self._bar.add_task("Looking for finished runs", total=None)
        self._live = Live(self._bar, console=err, transient=True, refresh_per_second=4, redirect_stdout=False)
        self._last_line = 0.0

    def __enter__(self) -> Self:
        if err.is_terminal:
            self._live.start()
        return self

    def __exit__(self, kind: object, *details: object) -> None:
        if err.is_terminal:
            self._live.stop()
        if kind is KeyboardInterrupt:
            note("Interrupted. Finished runs are kept, and the same command carries on from here.")

    def planned(self, runs: list[RunConfig], reused: int) -> None:
        self._bar.update(self._task, total=sum(run.epochs for run in runs))

    def stage(self, text: str) -> None:
        self._bar.update(self._task, description=text)
        self._live.update(self._bar)
        if not err.is_terminal:
            note(text)

    def note(self, text: str) -> None:
        note(text, "yellow")

    def _show(self, epochs: int, headline: str, detail: str) -> None:
        self._bar.update(self._task, advance=epochs, description=headline)
        self._live.update(Group(self._bar, plain(detail, "dim")))
        if not err.is_terminal and time.monotonic() - self._last_line > _SECONDS_BETWEEN_LINES:
            self._last_line = time.monotonic()
            left = self._bar.tasks[0].time_remaining
            note(f"{headline}  {detail}" + (f"  {timedelta(seconds=left)} left" if left else ""))


class RunDisplay(Display):
    def planned(self, runs: list[RunConfig], reused: int) -> None:
        super().planned(runs, reused)
        if not runs:
            note("This run is already tracked, so it is not trained again.")
        elif len(runs) == 1:
            note(f"Training {runs[0].run_name()}")
        else:
            note(f"Training {len(runs)} blind candidates side by side")
        self._training = runs[0].training if runs and not runs[0].scorecard else None

    def progressed(self, epochs: int, latest: int, rows: Rows) -> None:
        if self._training and (row := rows[-1]):
            phase = "Warm-up" if latest <= self._training.warmup_epochs else "Epoch"
            signals = [f"{name} {row[name]:.3f}" for name in _SIGNALS if name in row]
            detail = "  ".join([*signals, f"F1 {row['validation_macro_f1']:.3f}"])
            self._show(epochs, f"{phase} {latest}/{self._training.epochs}", detail)


class SweepDisplay(Display):
    def planned(self, runs: list[RunConfig], reused: int) -> None:
        super().planned(runs, reused)
        self._total = len(runs)
        self._ended = 0
        self._failed = 0
        note(f"{len(runs) + reused:,} runs: {reused:,} already done, {len(runs):,} to train.")

    def progressed(self, epochs: int, latest: int, rows: Rows) -> None:
        self._show(epochs, f"{self._ended:,}/{self._total:,} runs", f"{self._failed} failed")

    def ended(self, run: RunConfig, diagnosis: str | None) -> None:
        self._ended += 1
        self._failed += diagnosis in (None, DIVERGED)
        self.progressed(0, 0, [])
