"""The classes of an estimator's `limit_`, where its pickle looks for them."""

from trainables.limits.verdict import Evidence, LimitVerdict
from trainables.limits.verdict import GroupEvidence as GroupRate

__all__ = ["Evidence", "GroupRate", "LimitVerdict"]
