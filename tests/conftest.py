import importlib.machinery
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import recexp_cli

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# A background job starts with SIGINT ignored, which the commands under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_sessionstart(session):
    """A module compiled in place hides later edits to its source."""
    package = Path(recexp_cli.__file__).parent
    if not (package.parent / "setup.py").exists():
        return
    suffix = importlib.machinery.EXTENSION_SUFFIXES[0]
    for source in package.glob("*/**/*.pxd"):
        built = source.with_suffix(suffix)
        edited = max(path.stat().st_mtime for path in (source, source.with_suffix(".py")))
        if built.exists() and built.stat().st_mtime < int(edited):
            pytest.exit(f"{built.name} is older than its source; run: pip install -e .", 1)
