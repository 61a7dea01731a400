import os

import pytest
from hypothesis import settings

from sweeps.privacy import disable_telemetry
from trainables.data.builtin import load_dataset
from trainables.data.download import data_folder
from trainables.errors import InputError

disable_telemetry()
os.environ.update(OPDA_OFFLINE="1", OPDA_DATA_DIR=str(data_folder()), OPENBLAS_NUM_THREADS="1")
for name in ("MLFLOW_TRACKING_URI", "MLFLOW_EXPERIMENT_NAME", "MLFLOW_EXPERIMENT_ID", "RAY_ADDRESS", "FORCE_COLOR"):
    os.environ.pop(name, None)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


def _built_in(name):
    try:
        return load_dataset(name)
    except InputError as error:
        pytest.fail(f"{error}\nRun scripts/test, which fetches the data first.")


@pytest.fixture(scope="session")
def compas():
    return _built_in("compas")


@pytest.fixture(scope="session")
def adult():
    return _built_in("adult")


@pytest.fixture(scope="session")
def acs():
    if not (path := data_folder() / "acs" / "2017" / "1-Year" / "psam_p01.csv").is_file():
        pytest.skip(f"the ACS sample is not at {path}; CONTRIBUTING.md says where it comes from")
    return load_dataset("acs", states=["AL"], year=2017)


@pytest.fixture(scope="session")
def exported(tmp_path_factory):
    """A model of income, debt and sex, with prices. It reads an income of 8888 as missing. Do not change it."""
    from tests.helpers import export, loans  # these load PyTorch
    from trainables.model.storage import add_checksums

    folder = tmp_path_factory.mktemp("exported")
    frame = loans(2000, labelled=1).drop(columns=["id", "city", "applied"])
    frame.loc[::25, "income"] = 8888
    export(folder, frame, "max-dp", training={"steps": 30}, missing=("income=8888",))
    add_checksums(folder / "model")
    return folder / "model"
