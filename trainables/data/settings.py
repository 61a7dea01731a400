"""How a table is split and encoded."""

from dataclasses import dataclass

from trainables.settings import Settings, setting


@dataclass(frozen=True)
class DataSettings(Settings):
    section = "data"
    label_fraction: float | None = setting(
        None,
        "Share of the training labels to keep. Unset: 5% (200 rows at least) if built in, else all.",
        above=0,
        at_most=1,
    )
    validation_fraction: float = setting(0.1, "Share of rows for validation.", above=0, at_most=0.4)
    test_fraction: float = setting(0.2, "Share of rows for the test.", above=0, at_most=0.5)
    validation_labels: str = setting(
        "all", "Where labels are hidden: keep all of validation's, or take them from the budget.", ("all", "budget")
    )
    min_category_rows: int = setting(10, "Rarer categories share one bucket.", at_least=1)
    max_categories: int = setting(2000, "Categories kept per column.", earlier={1: 100}, at_least=1, at_most=10_000)
    log_skewness: float = setting(1.0, "Non-negative numbers more skewed than this go on a log scale.", above=0)
    scaling: str = setting(
        "robust", "Whether wild values may set a column's scale.", ("robust", "standard"), earlier={1: "standard"}
    )
    small_group_rows: int = setting(30, "A group with fewer rows counts as small.", at_least=1)
