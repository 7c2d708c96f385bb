import subprocess
import sys

import pytest

import fanfold

UPPER_FOLDERS = {"api", "cluster", "planner", "executors", "context_tiers"}


def packages_loaded_by(code):
    program = f"import sys, fanfold; {code}; print(*sys.modules)"
    listing = subprocess.check_output([sys.executable, "-c", program], text=True)
    return {name.partition(".")[0] for name in listing.split()}


def test_the_public_names_are_these():
    assert set(fanfold.__all__) == {
        *("AsyncClient", "Client", "Event", "Result", "Run", "Submission"),
        *("ClientError", "FanfoldError", "JobError", "RetryableError"),
        *("Artifact", "JobCancelled", "JobContext", "JobDefinition", "JobEvent"),
        *("RetryPolicy", "SyncJobContext", "ToolContext", "job", "tool"),
    }
    assert [getattr(fanfold, name).__name__ for name in fanfold.__all__] == fanfold.__all__
    with pytest.raises(AttributeError, match="Planner"):
        fanfold.Planner  # noqa: B018


def test_importing_fanfold_loads_nothing_heavy():
    assert not packages_loaded_by("pass") & {"ray", "pydantic", "httpx2", *UPPER_FOLDERS}


def test_no_public_name_loads_ray_the_store_or_the_upper_folders():
    loaded = packages_loaded_by("from fanfold import *")
    assert "httpx2" in loaded
    assert not loaded & {"ray", "fastapi", "sqlalchemy", "psycopg", *UPPER_FOLDERS}
