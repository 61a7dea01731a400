"""The JSON objects that are no typed records. Tests hold these keys to what the commands print."""

RUN_COMMAND = {
    "run_id": "The MLflow run.",
    "reused": "Whether it was tracked already, so that nothing was trained.",
}

METRICS = {
    "macro_f1": "The mean of the labels' F1.",
    "micro_f1": "F1 over all cells.",
    "primary_f1": "F1 of the first label.",
    "macro_auc": "ROC AUC, as a mean over the labels that show both classes. A constant scores 0.5.",
    "balanced_accuracy": "The mean of the true-positive and true-negative rates, averaged in the same way.",
    "dp_gap": "`V` on the scores: the sum, over groups, of the distance between their mean and everyone's.",
    "decision_dp_gap": "`V` on the 0/1 decisions.",
    "tpr_gap": "The largest difference between two groups' true-positive rates, on any label: equal opportunity.",
    "eop_gap": "SimFair's measure: `V` among the rows of the commonest label vector, which is often all negative. "
    "Despite its key, it is no gap in true-positive rates.",
    "binary_dp": "Demographic parity of the first label, as Fairlearn defines it.",
    "binary_eod": "Equalized odds of the first label, as Fairlearn defines it.",
    "block_N_f1": "Macro-F1 of the labels made from label column N, counted from 0.",
    "block_N_dp_gap": "`dp_gap` of those labels.",
    "GAP_large_groups": "A gap without the groups of fewer than 30 rows.",
    "GAP_floor": "A test gap's noise floor: its mean over 20 to 100 shuffles of the groups.",
}

REPORT = {
    "format": "The version of this layout: 1.",
    "tables": "Each table by its name, as a list of rows.",
    "notes": "How to read them.",
}

REPORT_ROW = {
    "dataset": "The dataset, with whatever sets its runs apart from others on it.",
    "backbone": "The backbone.",
    "method": "The controller, with its changed constants.",
    "controller": "The controller, whatever its constants.",
    "seed": "The seed of a single run.",
    "diagnosis": "That run's diagnosis.",
    "seeds": "How many seeds the row covers.",
    "runs": "How many runs it covers.",
    "backbones": "How many backbones it covers.",
    "degenerate": "The runs with any failure mode.",
    "gate_closed": "The runs whose gate was closed by the end of the warm-up. Of a single run, whether it was.",
    "saturated": "The runs with trivial saturation.",
    "flattened": "Those with group flattening.",
    "failed": "The runs that failed, which are in no other figure.",
    "saturation": "The rate of trivial saturation.",
    "masking_collapse": "The rate of masking collapse, among the runs whose gate was open.",
    "group_flattening": "The rate of group flattening.",
    "never_learnt": "The rate of models that never learnt.",
    "inversion": "The rate of inversion.",
    "flattened_groups": "The groups that any run flattened.",
    "utility": "What `--utility` chose. In a paired table, this method's minus OPDA's.",
    "gap": "The same for `--gap`.",
    "noise_floor": "That gap's noise floor.",
    "pareto": "Whether it is in the Pareto set of all settings.",
    "on_static_frontier": "For Base and static weights: whether it is on their frontier.",
    "above_frontier": "For the others: their utility minus that frontier's at the same gap.",
    "above_frontier_paired": "The same, paired by seed.",
    "set": "The settings whose hypervolume this is.",
    "hypervolume": "The area that they dominate.",
    "reference_gap": "The gap at which that area ends.",
    "reference_utility": "The constant predictor's utility, at which it begins.",
    "block": "The label column that a block of labels was made from.",
    "f1": "That block's macro-F1.",
    "constant_f1": "The first label's F1 for always saying yes.",
    "estimate": "How `V` was estimated: batch or running.",
    "validation": "Whether validation's labels were extra, or taken from the training labels.",
    "change": "What taking them does to the utility, paired by seed.",
    "coverage_warmup": "Coverage, as the mean of the warm-up's last five epochs.",
    "coverage_end": "The same at the end of training.",
    "spread_warmup": "The scores' spread, as the mean of the warm-up's last five epochs.",
    "spread_end": "The same at the end of training.",
    "group_spread_end": "The smallest share of its spread that a group has left.",
    "budget_end": "λ_v + λ_h at the end of training.",
}

REPORT_FIGURE = {
    "mean": "The mean over seeds, or of paired differences.",
    "deviation": "The sample standard deviation. Null for one seed.",
    "pairs": "The seeds that were paired.",
    "count": "The runs that show a failure mode.",
    "total": "The finished runs that could have shown it.",
    "rate": "The one over the other. Null, like its interval, if the total is 0.",
    "low": "The lower end of a 95% interval, or of a range of means.",
    "high": "Its upper end.",
}
