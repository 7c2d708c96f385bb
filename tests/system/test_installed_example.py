"""The README's example, on the real local model, installed as a user would install it."""

import os
import shutil
import site
import subprocess
import sys
from pathlib import Path

import pytest

from tests.system.conftest import Finished

CHECKOUT = Path(__file__).parents[2]
COMPLAINTS = {
    "kettle": "leak",
    "headphones": "battery",
    "backpack": "zipper",
    "desk lamp": "flicker",
}


def succeed(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return Finished(done.stdout, done.stderr)


@pytest.mark.timeout(900)
def test_the_example_runs_from_a_wheel_and_a_second_time_makes_no_call(tmp_path, cold_home):
    succeed(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=CHECKOUT)
    [wheel] = tmp_path.glob("*.whl")
    # An environment with Fanfold from the wheel alone, which borrows only the dependencies.
    succeed(sys.executable, "-m", "venv", "--without-pip", tmp_path / "env")
    [packages] = tmp_path.glob("env/lib/*/site-packages")
    shutil.unpack_archive(wheel, packages, "zip")
    for shipped in ("console/static/index.html", "examples/reviews/reviews.csv"):
        assert (packages / "api" / shipped).is_file()
    (packages / "dependencies.pth").write_text("\n".join(site.getsitepackages()))
    shutil.copytree(CHECKOUT / "examples/reviews", tmp_path / "reviews")
    program = f"import api.cli; assert api.__file__.startswith({str(packages)!r}); api.cli.main()"
    command = [tmp_path / "env/bin/python", "-P", "-c", program]
    command += ["run", "recipe.json5", "--input", "reviews.csv"]
    options = {"cwd": tmp_path / "reviews", "env": {**os.environ, "FANFOLD_HOME": str(cold_home)}}

    first, second = succeed(*command, **options), succeed(*command, **options)

    assert [row["group"] for row in first.rows] == list(COMPLAINTS)
    for row in first.rows:
        assert COMPLAINTS[row["group"]] in row["text"].lower()
    assert "28 model calls" in first.err
    assert ": 0 model calls" in second.err
    assert [row["text"] for row in second.rows] == [row["text"] for row in first.rows]
