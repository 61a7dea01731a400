"""The training loop as a scikit-learn classifier. It needs neither Ray nor MLflow."""

import inspect
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import expit, softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from trainables.candidates import candidates
from trainables.conclusions.conclusion import Conclusion, conclude, failure
from trainables.conclusions.current import beside_current
from trainables.conclusions.search import search
from trainables.config import RunConfig, flatten, limit_settings
from trainables.data.roles import CurrentRole
from trainables.data.sensitive import never_features
from trainables.data.split import split_without_test
from trainables.data.table import UNLABELLED, Array
from trainables.errors import InputError, RunError, in_python_words, python_door, warn
from trainables.estimator import inputs
from trainables.estimator.own_teacher import OwnTeacher
from trainables.estimator.stored_state import as_stored, history_frame, restored
from trainables.estimator.table import INSTEAD_OF_FLAGS, groups_for_predict, table_for_fit
from trainables.files.frames import to_pandas
from trainables.files.text import name_key
from trainables.limits.kinds import choose_limit
from trainables.limits.rule import Rule
from trainables.limits.sentences import describe_limit
from trainables.limits.verdict import MISSED, TRIVIAL
from trainables.model.decider import Decided
from trainables.model.layers import logit
from trainables.names import HEALTHY
from trainables.networks import SCORECARD, scorecard_settings
from trainables.problem.counting import count_rows
from trainables.problem.prepared import Problem, prepare
from trainables.problem.teaching import with_soft_labels
from trainables.results.calibration import check_calibration
from trainables.results.comparison_words import good_enough
from trainables.results.diagnosis import EXPLANATIONS
from trainables.results.sentences import calibration_warnings, current_warnings
from trainables.scorecard.making import make_scorecard
from trainables.training.pack import Pack


class FairSSLClassifier(ClassifierMixin, BaseEstimator):
    """A fair semi-supervised classifier for tables. In `y`, -1 or a missing value marks an unlabelled row or cell.

    Parameters
    ----------
    controller : str or Controller subclass, optional
        By default "opda". With a limit the default is no penalty, or with `blind` a search among several.
    max_dp, min_ratio : float, optional
        A limit on the gap between groups' selection rates, or on their ratio.
    max_eo, max_fpr : float, optional
        A limit on the gap in true-positive rates, in false-positive rates, or with both on equalized odds.
    select : float, optional
        A quota: the share of rows to select, alone or with a limit.
    threshold : float, optional
        Select those whose calibrated probability is at least this. A limit then moves the closest calls.
    pos_label : optional
        The class that counts as selected. By default the later of the two, as in scikit-learn.
    blind : bool
        One score and one cut-off for everyone. A column of X that is a sensitive feature is not used.
    scorecard : bool
        A blind table of points, in the network's place.
    rising, falling, free : str, int or list, optional
        For a scorecard: columns of X of which more never costs points, never earns any, or may do either.
        A column goes by its name or its position.
    max_columns : int, optional
        The most columns on a scorecard: by default 15, or 6 beside a `current` score, which it then adjusts.
    current : str or int, optional
        The column of X with the scores of the model in use, or with its decisions, also as "COL=YES". It is no feature.
    current_threshold, current_lower_is_better
        That score's cut-off, unless `select` gives a quota, and its direction.
    margin : float, optional
        Standard errors to keep inside the limit. By default 2, which is enough to confirm it.
    group_thresholds : bool
        Meet the limit with one threshold per group. Predictions then need `sensitive_features`.
    separately : bool
        Keep and judge the limit within each column of `sensitive_features`, and not across their intersections.
    bands : dict, optional
        Groups made of a number, as {"age": [25, 62]}. The column is one of `sensitive_features`, or else of X.
    group_chances : dict, optional
        Columns with each row's probability of each group, as {"race": ["p_white", "p_black"]}, found likewise. They
        are no features. A column "race" in `sensitive_features` gives the true group, where that is known.
    backbone : str or Backbone subclass
        Where pseudo-labels come from.
    teacher : classifier with predict_proba, optional
        Takes the place of the blend. It is cloned, and gets rows of X and y as they were given. Wrap one that is
        fitted already in `sklearn.frozen.FrozenEstimator`.
    unlabelled : value or list, optional
        Further values of `y` that mean unlabelled.
    missing : dict, optional
        For columns of X or `sensitive_features`, the value or values that mean: nothing here.
    network : str or torch.nn.Module subclass
        "mlp", "tabm", or your own, which is built as `Name(inputs, labels)` and returns logits.
    penalty : str, function or torch.nn.Module subclass
        "dp", "eop", "eod", "hsic", "mmd", "adversarial", or your own function of scores and groups.
    epochs, device
        As in `opda run`.
    settings : dict, optional
        Any constant that `opda settings` lists, such as {"controller.rho": 0.8}.
    random_state : int, RandomState or None
        Fixes the start, the batches and the folds. Results repeat exactly only on the CPU.

    Attributes
    ----------
    classes_, n_features_in_, feature_names_in_
        As in scikit-learn.
    diagnosis_ : str
        "healthy", or a failure, which also raises a warning: "masking_collapse", "trivial_saturation",
        "group_flattening", "never_learnt" or "inversion".
    history_ : DataFrame
        The signals of every epoch.
    estimate_ : dict or None
        Balanced accuracy with its interval, from cross-fitted scores, as `estimate` in `opda run --json`.
    calibration_ : list of dict
        Each group's mean probability beside its outcomes, as `calibration` in `opda run --json`.
    current_ : dict
        With `current`: that model's figures, the swap set and the paired differences, as `current` there.
    limit_ : dict
        With a limit: as `limit` in `opda run --json`, with the verdict in "overall". The training rows stand in for
        test rows.
    pool_gap_ : float
        With a limit: the figure that it bounds, on the training rows.
    group_chances_ : list of dict
        With `group_chances`: both estimates of each group's rate, as in `opda run --json`.
    alternatives_, choice_
        After a blind search, or a scorecard's: every candidate, and what the choice changed, as in `opda run --json`.
    scorecard_ : dict
        For a scorecard: its points, as `scorecard` in `opda run --json`.

    Examples
    --------
    >>> import numpy as np
    >>> random = np.random.default_rng(0)
    >>> group = random.integers(0, 2, 4000)
    >>> X = np.column_stack([random.normal(group), group])
    >>> y = np.where(np.arange(4000) < 300, X[:, 0] > 0.5, -1)
    >>> model = FairSSLClassifier(max_dp=0.1, epochs=10).fit(X, y, sensitive_features=group)
    >>> model.limit_["overall"]
    'met'
    """

    # An older pickle lacks these.
    _positive_index = 1
    _unused_inputs: tuple[int, ...] = ()

    def __init__(
        self,
        controller: Any = None,
        *,
        max_dp: float | None = None,
        min_ratio: float | None = None,
        max_eo: float | None = None,
        max_fpr: float | None = None,
        select: float | None = None,
        threshold: float | None = None,
        pos_label: Any = None,
        blind: bool = False,
        scorecard: bool = False,
        rising: Any = None,
        falling: Any = None,
        free: Any = None,
        max_columns: int | None = None,
        current: str | int | None = None,
        current_threshold: float | None = None,
        current_lower_is_better: bool = False,
        margin: float | None = None,
        group_thresholds: bool = False,
        separately: bool = False,
        bands: Any = None,
        group_chances: Any = None,
        backbone: Any = "blend",
        teacher: Any = None,
        unlabelled: Any = None,
        missing: Any = None,
        network: Any = "mlp",
        penalty: Any = "dp",
        epochs: int = 100,
        settings: Mapping[str, Any] | None = None,
        device: str = "auto",
        random_state: Any = 0,
    ) -> None:
        self.controller = controller
        self.max_dp = max_dp
        self.min_ratio = min_ratio
        self.max_eo = max_eo
        self.max_fpr = max_fpr
        self.select = select
        self.threshold = threshold
        self.pos_label = pos_label
        self.blind = blind
        self.scorecard = scorecard
        self.rising = rising
        self.falling = falling
        self.free = free
        self.max_columns = max_columns
        self.current = current
        self.current_threshold = current_threshold
        self.current_lower_is_better = current_lower_is_better
        self.margin = margin
        self.group_thresholds = group_thresholds
        self.separately = separately
        self.bands = bands
        self.group_chances = group_chances
        self.backbone = backbone
        self.teacher = teacher
        self.unlabelled = unlabelled
        self.missing = missing
        self.network = network
        self.penalty = penalty
        self.epochs = epochs
        self.settings = settings
        self.device = device
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sensitive_features: Any = None, sample_weight: Any = None) -> Self:
        """`sensitive_features` are not added to X. Without them there is one group, and so no fairness term.

        `sample_weight` holds survey or sampling weights. Only their proportions matter.
        """
        self._forget()
        with python_door(INSTEAD_OF_FLAGS):
            warnings = self._fit(X, y, sensitive_features, sample_weight)
        for text in warnings:
            warn(in_python_words(text, INSTEAD_OF_FLAGS))
        return self

    def decision_function(self, X: Any, sensitive_features: Any = None) -> Array:
        """The score's logit minus the threshold's, so that zero is the boundary. Above it lies the later class."""
        leads = self._leads(X, sensitive_features)
        return leads[:, 0] if self._task == "binary" else leads

    def predict_proba(self, X: Any, sensitive_features: Any = None) -> Array:
        """Probabilities as if the classes were equally common, so that the likeliest class is the one predicted."""
        leads = self._leads(X, sensitive_features)
        if self._task == "multiclass":
            return np.asarray(softmax(leads, axis=1))
        if self._task == "binary":
            leads = np.hstack([-leads, leads])
        return np.asarray(expit(leads))

    def calibrated_proba(self, X: Any) -> Array:
        """The real chance of each class, free of a limit's prices, in the shape of `predict_proba`."""
        check_is_fitted(self, "diagnosis_")
        model = replace(self._model, rule=Rule(self._model.thresholds), group_layers=None, reads_groups=False)
        with python_door():
            cells, _ = model.read_frame(self._frame(X))
        chances = model.calibrated(model.decide(cells, None).plain)
        if self._task == "multiclass":
            return np.asarray(chances / chances.sum(1, keepdims=True))
        if self._task == "multilabel":
            return chances
        return np.hstack([1 - chances, chances] if self._positive_index else [chances, 1 - chances])

    def predict(self, X: Any, sensitive_features: Any = None) -> Array:
        """The class of each row. Only a model with `group_thresholds` needs `sensitive_features`."""
        check_is_fitted(self, "diagnosis_")
        if self._task == "multiclass":
            return np.asarray(self.classes_[self._leads(X, sensitive_features).argmax(1)])
        decisions = self._decide(X, sensitive_features).decisions.astype(int)
        if self._task == "multilabel":
            return decisions
        return np.asarray(self.classes_[np.where(decisions[:, 0], self._positive_index, 1 - self._positive_index)])

    def score(self, X: Any, y: Any, sample_weight: Any = None, sensitive_features: Any = None) -> float:
        """Accuracy on the labelled rows. With several labels, a row counts if all its labelled cells are right."""
        predicted = self.predict(X, sensitive_features)
        inputs.check_rows_agree(X=X, y=y, sample_weight=sample_weight)
        cells = inputs.labelled_cells(y, self.unlabelled, self.classes_)
        if not cells.known.any():
            raise InputError("y has no labelled row, so there is nothing to score.")
        if self._task == "multilabel":
            targets = inputs.yes_no_targets(cells)
            scored = cells.known.any(1)
            right = ((predicted == targets) | (targets == UNLABELLED)).all(1)[scored]
        else:
            scored = cells.known
            right = predicted[scored] == inputs.plain_labels(cells)
        weights = None if sample_weight is None else np.asarray(sample_weight)[scored]
        return float(np.average(right, weights=weights))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.string = True
        tags.classifier_tags.multi_label = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return as_stored(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle lacks the parameters that came later."""
        parameters = list(inspect.signature(FairSSLClassifier).parameters.values())
        super().__setstate__({each.name: each.default for each in parameters} | restored(state))

    def _forget(self) -> None:
        """A fit that fails must not leave an earlier one's verdict behind either."""
        for name in [name for name in vars(self) if name.endswith("_") or name == "_model"]:
            delattr(self, name)

    def _fit(self, X: Any, y: Any, sensitive_features: Any, sample_weight: Any) -> list[str]:
        """Returns the warnings."""
        frame = self._frame(X, reset=True)
        names = list(frame.columns)
        config = self._config(names)
        targets = inputs.encode_targets(y, self.unlabelled, self.pos_label)
        inputs.check_rows_agree(X=X, y=y, sensitive_features=sensitive_features, sample_weight=sample_weight)
        if (config.limit or config.decision.threshold) and targets.task == "multiclass":
            raise InputError("A limit or a threshold is for yes/no decisions. Give y as one 0/1 column for each class.")
        is_blind = config.decision.blind and not config.scorecard
        has_groups = sensitive_features is not None or self.bands or self.group_chances
        if not has_groups and (is_blind or (config.limit and config.limit.bounds)):
            raise InputError("A limit, like blind=True, needs groups to compare. Pass sensitive_features to fit.")
        current = CurrentRole.of(
            inputs.column_name(self.current, names), self.current_threshold, self.current_lower_is_better
        )
        of_groups = self.separately, self.bands, self.group_chances
        table = table_for_fit(X, frame, targets, sensitive_features, sample_weight, self.missing, current, of_groups)
        problem = prepare(table, config, split_without_test(table, config.data, config.seed))
        teacher = None if self.teacher is None else OwnTeacher(self.teacher, X, targets, table.weights)
        taught = with_soft_labels(problem, config, teacher)
        if config.scorecard:
            conclusion = self._make_scorecard(taught, config)
        else:
            conclusion = self._train(Pack(taught, candidates(config), self.device))

        self._model, self._task, self._positive_index = conclusion.model, targets.task, targets.positive_index
        self._input_names = names
        given = [*table.columns, *([table.current.column] if table.current else [])]
        removed = {column.name for column in given} - {column.name for column in conclusion.problem.table.columns}
        removed = set(map(name_key, [*removed, *never_features(table.group_options, frame.columns)]))
        self._unused_inputs = tuple(place for place, name in enumerate(frame.columns) if name_key(name) in removed)
        self.classes_, self.diagnosis_ = targets.classes, conclusion.diagnosis.name
        return [
            *problem.table.notices,
            *self._guess_warnings(targets, config),
            *(teacher.warnings if teacher else ()),
            *([] if self.diagnosis_ == HEALTHY else [EXPLANATIONS[self.diagnosis_]]),
            *conclusion.warnings,
            *self._judge(conclusion),
            *self._measure(conclusion),
        ]

    def _config(self, columns: list[str]) -> RunConfig:
        seed = self.random_state
        if not isinstance(seed, int | np.integer):
            seed = check_random_state(seed).randint(2**31)
        values = {
            "dataset": "X",
            "seed": int(seed),
            "controller.name": self.controller or ("base" if self.scorecard or self.network == SCORECARD else "opda"),
            "backbone.name": self.backbone,
            "network.name": self.network,
            "penalty.name": self.penalty,
            "training.epochs": self.epochs,
            "decision.threshold": self.threshold,
            "decision.blind": self.blind,
        }
        if self.scorecard and self.network not in ("mlp", SCORECARD):
            raise InputError("--scorecard takes the place of a network. Leave out --network.")
        rising, falling, free = (inputs.column_names(each, columns) for each in (self.rising, self.falling, self.free))
        values |= scorecard_settings(self.scorecard, rising, falling, free, self.max_columns)
        settings = flatten(self.settings or {})
        limit = choose_limit(self.max_dp, self.min_ratio, self.max_eo, self.select, self.max_fpr)
        controller = settings.get("controller.name", self.controller)
        of_limit = limit_settings(limit, self.margin, self.group_thresholds, controller)
        if "controller.name" in of_limit:
            settings.pop("controller.name", None)
        config = RunConfig.from_flat(values | of_limit | settings)
        if self.teacher is not None and config.backbone.name != "blend":
            raise InputError(f"A teacher needs backbone='blend', and '{config.backbone.name}' makes its own labels.")
        return config

    def _train(self, pack: Pack) -> Conclusion:
        """The one run's conclusion, or that of the candidate that a blind search chooses."""
        members = pack.train().members
        conclusions = [conclude(pack, index) if member.has_model else None for index, member in enumerate(members)]
        chosen = 0
        if len(members) > 1 and (found := search([member.config for member in members], conclusions)):
            chosen, self.alternatives_, self.choice_ = found.chosen, list(found.alternatives), found.choice
        conclusion, history = conclusions[chosen], members[chosen].history
        if conclusion is None:
            raise RunError(members[chosen].failure or failure(members[chosen]))
        self.history_ = history_frame(history)
        return conclusion

    def _make_scorecard(self, problem: Problem, config: RunConfig) -> Conclusion:
        made = make_scorecard(problem, config)
        self.scorecard_, self.history_ = made.figures, pd.DataFrame(made.history)
        if made.search:
            self.alternatives_, self.choice_ = list(made.search.alternatives), made.search.choice
        return made.conclusion

    def _guess_warnings(self, targets: inputs.Targets, config: RunConfig) -> list[str]:
        """Only a gap between selection rates is the same whichever class counts as selected."""
        limit = config.limit
        depends = config.decision.threshold or (limit and (limit.quota or not limit.max_dp))
        depends = depends or config.penalty.name == "eop"
        if not depends or self.pos_label is not None or targets.task != "binary" or targets.classes.tolist() == [0, 1]:
            return []
        other, taken = targets.classes.tolist()
        return [
            f"{taken!r} was taken as the selected class, only because it sorts last. "
            f"Say which you mean, with pos_label={other!r} or pos_label={taken!r}."
        ]

    def _judge(self, conclusion: Conclusion) -> list[str]:
        """There are no test rows, so the training rows give the counted figures. Returns the warnings."""
        small_group_rows = conclusion.config.data.small_group_rows
        table, rows = conclusion.problem.table, conclusion.problem.split.train
        counted = count_rows(table, rows, conclusion.predictions(rows))
        warnings = []
        if table.groups.columns or table.group_chances:
            warnings += conclusion.decision_warnings(counted.tallies, "training")
        if table.group_chances:
            self.group_chances_ = list(conclusion.chance_reports())
            warnings += conclusion.chance_warnings(self.group_chances_)
        if conclusion.confirmation is None:
            return warnings
        self.limit_ = judged = conclusion.confirmation.beside(counted, small_group_rows, tested=False)
        self.pool_gap_ = judged.gap
        if judged.overall in (MISSED, TRIVIAL) or conclusion.confirmation.largest_excess > 0:
            return [*warnings, " ".join(describe_limit(judged))]
        return [*warnings, *(caveat for part in judged.parts for caveat in part.caveats or ())]

    def _measure(self, conclusion: Conclusion) -> list[str]:
        """The figures that need labels. Returns the warnings."""
        unseen = conclusion.unseen()
        self.estimate_ = conclusion.estimate(unseen)
        self.calibration_ = list(check_calibration(conclusion.problem.table, unseen))
        warnings = calibration_warnings(self.calibration_)
        if current := beside_current(conclusion, unseen, getattr(self, "limit_", None)):
            self.current_ = current
            warnings += filter(None, [good_enough(current), *current_warnings(current)])
        return warnings

    def _frame(self, X: Any, reset: bool = False) -> pd.DataFrame:
        X = to_pandas(X)
        if not reset:
            X = self._with_unused_inputs(X)
        frame = inputs.features_frame(X)
        named = X if isinstance(X, pd.DataFrame) else frame.set_axis(range(frame.shape[1]), axis=1)
        validate_data(self, named, reset=reset, skip_check_array=True)
        return frame if reset else frame.set_axis(self._input_names, axis=1)

    def _with_unused_inputs(self, X: Any) -> Any:
        """A blind model's X may come without the sensitive columns."""
        if not self._unused_inputs:
            return X
        if isinstance(X, pd.DataFrame) and hasattr(self, "feature_names_in_"):
            X = X.copy(deep=False)
            for place in self._unused_inputs:
                if self.feature_names_in_[place] not in X.columns and place <= X.shape[1]:
                    X.insert(place, self.feature_names_in_[place], np.nan)
            return X
        if np.shape(X)[1:] != (self.n_features_in_ - len(self._unused_inputs),):
            return X
        return np.insert(np.asarray(X), np.subtract(self._unused_inputs, range(len(self._unused_inputs))), 0, axis=1)

    @python_door()
    def _decide(self, X: Any, sensitive_features: Any) -> Decided:
        check_is_fitted(self, "diagnosis_")
        frame, groups = self._frame(X), None
        if self._model.reads_groups:
            inputs.check_rows_agree(X=X, sensitive_features=sensitive_features)
            groups = groups_for_predict(self._model, frame, sensitive_features)
        cells, group_codes = self._model.read_frame(frame, groups)
        return self._model.decide(cells, group_codes)

    def _leads(self, X: Any, sensitive_features: Any) -> Array:
        """Rows × labels: how far each score's logit lies on the side of the later class."""
        decided = self._decide(X, sensitive_features)
        leads = logit(decided.scores) - logit(decided.thresholds, 1e-12)
        return np.asarray(leads if self._positive_index else -leads)
