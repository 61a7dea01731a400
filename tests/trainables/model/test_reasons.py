import numpy as np
import pandas as pd
import pytest
import torch
from captum.attr import DeepLift

from opda_cli import load_model
from tests.helpers import ROOT, export, loans
from trainables.data.profile import mean_inputs
from trainables.files.options import FileOptions
from trainables.predict import predict_file


class Margin(torch.nn.Module):
    def __init__(self, model):
        super().__init__()
        self.score, self.groups = map(self.network, (model.layers, model.group_layers))
        self.prices, self.threshold = torch.from_numpy(model.rule.prices), model.rule.cutoffs[0]

    @staticmethod
    def network(layers):
        modules = []
        for matrix, bias, activation in zip(
            layers[::2], layers[1::2], (torch.nn.ReLU, torch.nn.ReLU, torch.nn.Sigmoid), strict=True
        ):
            modules += [linear := torch.nn.Linear(*matrix.shape[::-1]), activation()]
            linear.weight.data, linear.bias.data = torch.tensor(matrix).double(), torch.tensor(bias[:, 0]).double()
        return torch.nn.Sequential(*modules)

    def forward(self, inputs):
        return (self.score(inputs) - self.groups(inputs) @ self.prices - self.threshold)[:, 0]


def test_contributions_agree_with_captum_and_sum_to_the_margin_with_its_prices(tmp_path):
    export(tmp_path, loans(2000), "max-dp", training={"steps": 40})
    model, rows = load_model(tmp_path / "model"), loans(50, seed=1)
    inputs = torch.from_numpy(model.encoder.encode(model.read_frame(rows.astype({"applied": "str"}))[0])).double()
    margin, reference = Margin(model), torch.from_numpy(mean_inputs(model.encoder, model.profile))[None]
    owners = [feature.column.name for feature in model.encoder.features for _ in range(feature.width)]
    expected = pd.DataFrame(DeepLift(margin).attribute(inputs, reference).detach().T).groupby(owners).sum().T

    ours = model.explain(rows)
    np.testing.assert_allclose(ours, expected[ours.columns], atol=1e-7)
    total = ours.sum(axis=1) + ours.attrs["reference_margin"]
    np.testing.assert_allclose(total, margin(inputs).detach(), atol=1e-8)
    assert (total >= 0).tolist() == (model.predict(rows)["approved_prediction"] == 1).tolist()
    pd.testing.assert_frame_equal(model.explain(rows[7:8]), ours[7:8], check_exact=True)


def test_made_up_rows_get_their_true_reasons(tmp_path):
    export(tmp_path, loans(3000, labelled=1), "base", training={"steps": 100})
    rows = loans(4).assign(income=[20_000, 45_000, 70_000, 33_000], debt=[0.5, 1, 0.5, 0.75], city="Oslo")
    rows.to_csv(tmp_path / "new.csv", index=False)
    predict_file(tmp_path / "model", tmp_path / "new.csv", tmp_path / "out.csv", (), FileOptions(), reasons=6)
    written = pd.read_csv(tmp_path / "out.csv")
    assert written["approved_prediction"].tolist() == [0, 0, 1, 0]
    assert written["approved_reason_1"].tolist() == ["income", "debt", "income", "income"]
    assert written["approved_reason_2"][3] == "debt" and written["approved_reason_6"].isna().all()
    assert "| female | no |" in (card := (tmp_path / "model" / "MODEL_CARD.md").read_text(encoding="utf-8"))
    assert "they are: sex (sensitive) 100%, income" in card


def test_an_older_model_with_group_thresholds_names_the_sensitive_column():
    stored = ROOT / "tests" / "stored" / "format-1"
    model, rows = load_model(stored / "model"), pd.read_csv(stored / "loans.csv")
    ours, scores = model.explain(rows), model.predict(rows)["approved_score"]
    cuts = model.group_thresholds[(rows["sex"] == "male").astype(int), 0]
    assert (ours.sum(axis=1) + ours.attrs["reference_margin"]).tolist() == pytest.approx(
        (scores - cuts).tolist(), abs=1e-8
    )
