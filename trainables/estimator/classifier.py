"""The training loop as a scikit-learn classifier. It needs neither Ray nor MLflow."""

import warnings
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import expit, logit, softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_consistent_length, check_is_fitted, validate_data

from trainables.config import RunConfig
from trainables.controllers.max_dp import MaxDpSettings
from trainables.data.columns import cells_for, read_features
from trainables.data.groups import codes_for, read_groups
from trainables.data.split import split_without_test
from trainables.data.table import Array, Groups, Label, Table
from trainables.errors import InputError, RunError
from trainables.estimator.inputs import encode_targets, features_frame, groups_frame
from trainables.files.options import FileOptions
from trainables.files.values import ValueParser
from trainables.judging.diagnosis import EXPLANATIONS, diagnose
from trainables.names import HEALTHY
from trainables.training.evaluation import kept_model
from trainables.training.pack import Pack
from trainables.training.problem import prepare


class FairSSLClassifier(ClassifierMixin, BaseEstimator):
    """A fair semi-supervised classifier for tables. In `y`, -1 or NaN marks an unlabelled row or cell.

    Parameters
    ----------
    controller : str, optional
        By default "max-dp" if `max_dp` is given, and else "opda".
    max_dp : float, optional
        Limit on the difference between groups' selection rates.
    group_thresholds : bool
        Meet `max_dp` with one threshold per group. Predictions then need `sensitive_features`.
    backbone, penalty, epochs, device
        As in `opda run`.
    settings : dict, optional
        Any constant that `opda settings` lists, such as {"controller.rho": 0.8}.
    random_state : int, RandomState or None

    Attributes
    ----------
    classes_, n_features_in_, feature_names_in_
        As in scikit-learn.
    diagnosis_ : str
        "healthy", "masking_collapse" or "trivial_saturation". The last two also raise a warning.
    history_ : DataFrame
        The signals of every epoch.
    pool_gap_ : float
        With `max_dp`: the largest difference between selection rates on the training rows.
    """

    def __init__(
        self,
        controller: str | None = None,
        *,
        max_dp: float | None = None,
        group_thresholds: bool = False,
        backbone: str = "fixmatch",
        penalty: str = "dp",
        epochs: int = 100,
        settings: Mapping[str, Any] | None = None,
        device: str = "auto",
        random_state: Any = 0,
    ) -> None:
        self.controller = controller
        self.max_dp = max_dp
        self.group_thresholds = group_thresholds
        self.backbone = backbone
        self.penalty = penalty
        self.epochs = epochs
        self.settings = settings
        self.device = device
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sensitive_features: Any = None) -> Self:
        """`sensitive_features` are not added to X. Without them there is one group, and so no fairness term."""
        config = self._config()
        frame = self._frame(X, reset=True)
        targets, self.classes_, self._task = encode_targets(y)
        check_consistent_length(frame, targets, sensitive_features)
        limit = config.controller if isinstance(config.controller, MaxDpSettings) else None
        if limit and self._task == "multiclass":
            raise InputError("max_dp limits yes/no decisions. Give y as one 0/1 column for each class.")
        if sensitive_features is None:
            if limit:
                raise InputError("max_dp needs groups to compare. Pass sensitive_features to fit.")
            groups, codes = Groups((), ((),), ("all",)), np.zeros(len(frame), np.int16)
        else:
            groups, codes = read_groups(groups_frame(sensitive_features))
            if len(groups.names) < 2:
                raise InputError("sensitive_features holds fewer than two groups, so there is nothing to compare.")
        categorical = X.select_dtypes("category").columns if isinstance(X, pd.DataFrame) else []
        columns, cells, _ = read_features(frame, ValueParser(frame, FileOptions()), set(map(str, categorical)))
        labels = tuple(Label(f"y{index}", "y") for index in range(targets.shape[1]))
        table = Table("X", columns, cells, labels, targets, groups, codes)

        problem = prepare(table, config, split_without_test(table, config.data, config.seed))
        pack = Pack(problem, [config], self.device).train()
        (member,) = pack.members
        if member.diverged:
            raise RunError("The loss stopped being finite. Lower the penalty's weight or training.learning_rate.")
        self._model = kept_model(pack, 0)
        self._input_names = list(frame.columns)
        self.history_ = pd.DataFrame(member.history, index=pd.RangeIndex(1, len(member.history) + 1, name="epoch"))
        self.diagnosis_ = diagnose(member.history[: member.kept_epoch], config).name
        if self.diagnosis_ != HEALTHY:
            warnings.warn(EXPLANATIONS[self.diagnosis_], stacklevel=2)
        if limit:
            self._check_limit(table, problem.split.train, limit.limit)
        return self

    def decision_function(self, X: Any, sensitive_features: Any = None) -> Array:
        """The score's logit minus the threshold's, so that zero is the boundary."""
        margins = self._margins(X, sensitive_features)
        return margins[:, 0] if self._task == "binary" else margins

    def predict_proba(self, X: Any, sensitive_features: Any = None) -> Array:
        """Probabilities as if the classes were equally common, so that the likeliest class is the one predicted."""
        margins = self._margins(X, sensitive_features)
        if self._task == "multilabel":
            return np.asarray(expit(margins))
        return np.asarray(expit(np.hstack([-margins, margins])) if self._task == "binary" else softmax(margins, axis=1))

    def predict(self, X: Any, sensitive_features: Any = None) -> Array:
        margins = self._margins(X, sensitive_features)
        if self._task == "multilabel":
            return (margins >= 0).astype(int)
        return np.asarray(
            self.classes_[(margins[:, 0] >= 0).astype(int) if self._task == "binary" else margins.argmax(1)]
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.string = True
        tags.classifier_tags.multi_label = True
        return tags

    def _config(self) -> RunConfig:
        seed = self.random_state
        if not isinstance(seed, int | np.integer):
            seed = check_random_state(seed).randint(2**31)
        values = {
            "seed": int(seed),
            "controller.name": self.controller or ("opda" if self.max_dp is None else "max-dp"),
            "backbone.name": self.backbone,
            "penalty.name": self.penalty,
            "training.epochs": self.epochs,
        }
        values |= {} if self.max_dp is None else {"controller.limit": self.max_dp}
        values |= {"controller.group_thresholds": True} if self.group_thresholds else {}
        return RunConfig.from_flat({**values, **(self.settings or {})})

    def _frame(self, X: Any, reset: bool) -> pd.DataFrame:
        frame = features_frame(X)
        validate_data(
            self,
            X if isinstance(X, pd.DataFrame) else frame.set_axis(range(frame.shape[1]), axis=1),
            reset=reset,
            skip_check_array=True,
        )
        return frame if reset else frame.set_axis(self._input_names, axis=1)

    def _margins(self, X: Any, sensitive_features: Any) -> Array:
        check_is_fitted(self, "diagnosis_")
        frame, model, codes = self._frame(X, reset=False), self._model, None
        if model.group_thresholds is not None:
            if sensitive_features is None:
                raise InputError("This model has one threshold per group. Pass sensitive_features.")
            check_consistent_length(frame, sensitive_features)
            codes = codes_for(model.groups, [series for _, series in groups_frame(sensitive_features).items()])
        columns = [feature.column for feature in model.encoder.features]
        cells = cells_for(columns, [frame[column.name] for column in columns], ValueParser(frame, FileOptions()))
        return np.asarray(logit(model.scores(cells).clip(1e-11, 1 - 1e-11)) - logit(model.row_thresholds(codes)))

    def _check_limit(self, table: Table, pool: Array, limit: float) -> None:
        codes = table.group_codes[pool]
        decisions = self._model.decide(self._model.scores(table.cells[pool]), codes)
        rates = pd.DataFrame(decisions[codes >= 0]).groupby(codes[codes >= 0]).mean()
        self.pool_gap_ = float((rates.max() - rates.min()).max())
        if self.pool_gap_ > limit:
            warnings.warn(
                f"max_dp={limit} was missed: the gap on the training rows is {self.pool_gap_:.3f}.",
                stacklevel=3,
            )
        elif (decisions == decisions[0]).all(0).any():
            warnings.warn("max_dp is met only because every row gets the same decision.", stacklevel=3)
