"""The end of a run: its result, and the only reading of the test rows."""

from collections.abc import Sequence
from dataclasses import replace

from trainables.candidates import candidates
from trainables.conclusions.baseline import baseline_of
from trainables.conclusions.conclusion import Conclusion, conclude, failure, metrics_of
from trainables.conclusions.current import beside_current
from trainables.conclusions.search import search
from trainables.config import RunConfig
from trainables.data.table import NO_GROUP, label_blocks
from trainables.limits.verdict import LimitVerdict
from trainables.model.storage import model_files
from trainables.model.trained import Model
from trainables.names import DIVERGED, GROUP_AS_INPUT
from trainables.problem.counting import count_rows
from trainables.problem.prepared import Problem
from trainables.results.calibration import check_calibration
from trainables.results.explanations import frequent_reasons, group_use
from trainables.results.metrics import constant_predictor
from trainables.results.outcome import Outcome
from trainables.results.predictions import Predictions
from trainables.results.result import RESULT_FORMAT, DataSummary, RunResult
from trainables.results.sentences import calibration_warnings, current_warnings
from trainables.training.pack import Pack


def finish_all(pack: Pack) -> list[Outcome]:
    """Every member's outcome. The candidates of a blind search also get its record, if all of them are here."""
    configs = [member.config for member in pack.members]
    outcomes: dict[int, Outcome] = {}
    for config in configs:
        family = candidates(config)
        if len(family) > 1 and set(family) <= set(configs):
            indices = [configs.index(candidate) for candidate in family]
            outcomes |= dict(zip(indices, _finish_search(pack, indices), strict=True))
    return [outcomes.get(index) or finish(pack, index) for index in range(len(configs))]


def finish(pack: Pack, index: int) -> Outcome:
    return _outcome(pack, index, conclude(pack, index) if pack.members[index].has_model else None)


def result_of(conclusion: Conclusion, kept_epoch: int) -> RunResult:
    config, problem, pricer = conclusion.config, conclusion.problem, conclusion.pricer
    table = problem.table
    test = conclusion.predictions(problem.split.test)
    tallies = conclusion.tallies(test)
    verdict, chances = _limit_verdict(conclusion, test), conclusion.chance_reports()
    # A user's own test rows may be another population, and then only they say how the model does there.
    unseen = conclusion.unseen(test, pool=table.parts is None)
    calibration, current = check_calibration(table, unseen), beside_current(conclusion, unseen, verdict)
    warnings = [
        *conclusion.warnings,
        *conclusion.decision_warnings(tallies, "test"),
        *calibration_warnings(calibration),
        *current_warnings(current),
        *conclusion.chance_warnings(chances),
    ]
    return replace(
        _bare_result(config, problem, conclusion.diagnosis.name, warnings),
        flags=conclusion.diagnosis.flags,
        flattened_groups=conclusion.diagnosis.flattened,
        inversions=conclusion.diagnosis.inversions if config.limit else None,
        group_use=GROUP_AS_INPUT if problem.spells_out_groups else group_use(conclusion.model),
        kept_epoch=kept_epoch,
        estimate=conclusion.estimate(unseen),
        calibration=calibration,
        current=current,
        test=metrics_of(test, table, config, floors=True),
        validation=conclusion.validation,
        constant_predictor=constant_predictor(test.targets, test.label_weights),
        tallies=tuple(tallies),
        label_sample=problem.sampling.finding if problem.sampling else None,
        limit=verdict,
        group_chances=chances or None,
        cost_curve=pricer.cost_curve() if pricer and pricer.has_prices else None,
        reasons=frequent_reasons(conclusion.model, table, problem.split.test),
        proxies=problem.proxies,
    )


def shipped(conclusion: Conclusion) -> Model:
    return replace(conclusion.model, baseline=baseline_of(conclusion))


def _finish_search(pack: Pack, indices: Sequence[int]) -> list[Outcome]:
    conclusions = [conclude(pack, index) if pack.members[index].has_model else None for index in indices]
    found = search([pack.members[index].config for index in indices], conclusions)
    outcomes = [_outcome(pack, index, conclusion) for index, conclusion in zip(indices, conclusions, strict=True)]
    if found is None:
        return outcomes
    for place, outcome in enumerate(outcomes):
        choice = found.choice if place == found.chosen else None
        result = replace(outcome.result, alternatives=found.alternatives, choice=choice)
        outcomes[place] = replace(outcome, result=result)
    return outcomes


def _outcome(pack: Pack, index: int, conclusion: Conclusion | None) -> Outcome:
    member = pack.members[index]
    if conclusion is None:
        failed = _bare_result(member.config, pack.problem, DIVERGED, [failure(member)])
        return Outcome(member.history, replace(failed, failure=member.failure))
    return Outcome(member.history, result_of(conclusion, member.kept_epoch), model_files(shipped(conclusion)))


def _limit_verdict(conclusion: Conclusion, test: Predictions) -> LimitVerdict | None:
    confirmation, small_group_rows = conclusion.confirmation, conclusion.config.data.small_group_rows
    if confirmation is None:
        return None
    problem = conclusion.problem
    counted = count_rows(problem.table, problem.split.test, test)
    if problem.table.parts is not None:
        return confirmation.on_these_alone(counted, small_group_rows)
    return confirmation.beside(counted, small_group_rows, tested=True)


def _bare_result(config: RunConfig, problem: Problem, diagnosis: str, warnings: Sequence[str]) -> RunResult:
    return RunResult(
        format=RESULT_FORMAT,
        name=config.run_name(),
        method_version=config.version,
        config=config.nested(),
        data=_data_summary(problem),
        notices=problem.table.notices,
        diagnosis=diagnosis,
        warnings=tuple(warnings),
    )


def _data_summary(problem: Problem) -> DataSummary:
    table, split = problem.table, problem.split
    return DataSummary(
        source=table.source,
        fingerprint=table.fingerprint,
        blocks=tuple(label_blocks(table.labels)),
        rows=len(table),
        rows_without_group=int((table.group_codes == NO_GROUP).sum()),
        train_rows=len(split.train),
        labelled_train_rows=len(split.labelled),
        validation_rows=len(split.validation),
        labelled_validation_rows=int(table.has_label[split.validation].sum()),
        test_rows=len(split.test),
        labelled_test_rows=int(table.has_label[split.test].sum()),
        weighted=True if table.weights is not None else None,
        own_split=True if table.parts is not None else None,
    )
