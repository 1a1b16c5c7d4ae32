import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")
os.environ["MPLBACKEND"] = "Agg"  # on a desktop, each figure would get a window

# A shell's background job ignores Ctrl-C, and so would the child processes that tests interrupt.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def data():
    """The folder of real data sets."""
    folder = os.environ.get("METAPOP_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("METAPOP_DATA does not name a folder of real data")
    return Path(folder).resolve()


@pytest.fixture(autouse=True)
def terminal_width(monkeypatch):
    """Reports wrap to the terminal, which must not decide a test."""
    monkeypatch.setenv("COLUMNS", "200")
