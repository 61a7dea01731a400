"""What a run's controller did, in a few lines."""

from collections.abc import Mapping, Sequence
from statistics import fmean

from opda_cli.console import out, print_table, say
from trainables.tracked import History

SIGNALS = {
    "lambda_v": "Fairness weight",
    "lambda_h": "Entropy weight",
    "violation": "Violation",
    "coverage": "Coverage",
    "validation_dp_gap": "Validation DP gap",
    "validation_macro_f1": "Validation macro-F1",
}
_WIDTH = 25
_BLOCKS, _ASCII_BLOCKS = "▁▂▃▄▅▆▇█", "_.-:=+*#"


def show_story(histories: Mapping[str, History], warmup: int, kept_epoch: int | None) -> None:
    """`histories` are by signal. An older run may lack some."""
    curves = {signal: [history[epoch] for epoch in sorted(history)] for signal, history in histories.items()}
    curves = {signal: values for signal, values in curves.items() if len(values) > warmup}
    if not curves:
        return
    epochs = max(map(len, curves.values()))
    blocks = _BLOCKS if out.encoding.startswith("utf") else _ASCII_BLOCKS
    rows = [
        [SIGNALS[signal], sparkline(values, blocks), *map(_figure, (values[warmup - 1], values[-1], max(values)))]
        for signal, values in curves.items()
    ]
    print_table(["Training", f"Epochs 1 to {epochs}", "Warm-up's end", "Last", "Peak"], rows)
    kept = f" The model is that of epoch {kept_epoch}." if kept_epoch else ""
    say(f"The controller acts after epoch {warmup}.{kept}\n")


def sparkline(values: Sequence[float], blocks: str = _BLOCKS) -> str:
    """From zero to the peak, so that a signal which hardly moved looks flat. A block is the mean of its epochs."""
    width = min(len(values), _WIDTH)
    means = [fmean(values[len(values) * at // width : len(values) * (at + 1) // width]) for at in range(width)]
    peak = max(means)
    if peak <= 0:
        return blocks[0] * width
    return "".join(blocks[round(max(mean, 0) / peak * (len(blocks) - 1))] for mean in means)


def _figure(value: float) -> str:
    return f"{value:.3f}" if abs(value) < 1000 else f"{value:,.0f}"
