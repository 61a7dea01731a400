"""A store's failures, in words for the user."""

from collections.abc import Iterator
from contextlib import contextmanager

from sweeps.passwords import hide_password_of
from sweeps.tracking.location import Location
from trainables.errors import InputError

_LIBRARIES = {"mlflow", "sqlalchemy", "alembic", "sqlite3", "requests", "urllib3", "boto3", "botocore"}
_OURS = {"builtins", "trainables"}
_IN_CLUSTER_EXTRA = {"boto3", "botocore", "psycopg", "psycopg2"}
_LONGEST_CAUSE = 300


@contextmanager
def explained(location: Location) -> Iterator[None]:
    """Turns a store's failure into a message. A fault of our own keeps its traceback."""
    try:
        yield
    except Exception as error:
        library = type(error).__module__.partition(".")[0]
        is_a_plugins = location.is_managed and library not in _OURS
        if library in _LIBRARIES or is_a_plugins or isinstance(error, ImportError):
            raise unusable(location, error) from None
        raise


def unusable(location: Location, error: BaseException) -> InputError:
    return InputError(
        f"Cannot use the MLflow store at {location}: {cause_of(error, location)}\n"
        "Check that it is up and intact, or name another with --tracking-uri."
    )


def cause_of(error: BaseException, location: Location) -> str:
    """One line, without any password."""
    message = hide_password_of(location.uri, str(error).strip() or repr(error))
    cause = message.splitlines()[0][:_LONGEST_CAUSE]
    if isinstance(error, ModuleNotFoundError):
        if error.name in _IN_CLUSTER_EXTRA:
            return f"{cause}. Install it: opda's `cluster` extra has the packages for S3 and PostgreSQL."
        return f"{cause}. Install the package that provides it."
    if type(error).__name__ == "UnsupportedModelRegistryStoreURIException":  # raised for tracking stores too
        return (
            "MLflow knows no store of this kind. A server's URI starts with http:// or https://, and a plug-in's "
            "needs its package, such as sagemaker-mlflow."
        )
    if "Invalid Host header" in cause:
        return f"{cause}. Add this host name and port to the server's --allowed-hosts."
    return cause
