"""The deployment files are checked against schemas and against Fanfold. None is started."""

import json
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

import jsonschema
import kubernetes_validate
import pytest
import typer
import yaml

from api.cli.commands import app
from api.http.limits import Limits
from cluster.embedded.packages import package_folder
from fanfold.settings import Settings
from fanfold.tokens import TOKEN_VARIABLE

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "cluster" / "deploy"
RAY_CLUSTER = ROOT / "ray-cluster.yaml"
FILES = [RAY_CLUSTER, *sorted(path for path in DEPLOY.rglob("*") if path.is_file())]
PROGRAMS = Path(sys.executable).parent
KUBERNETES = "1.33"


def command_lines(program):
    """The arguments of each call of a program, whether written as a line or as a list."""
    for path in FILES:
        text = re.sub(r"#.*", "", path.read_text())
        text = re.sub(r"\n +--", " --", text)
        text = re.sub(r'[\[\]",]', " ", text)
        pattern = rf"(?:command:|CMD|exec|bin/|;|^ *-|^) *{program} +([a-z].*)"
        yield from map(shlex.split, re.findall(pattern, text, flags=re.MULTILINE))


def parse(group, arguments):
    """Raises if the command, an option or its value is not known. It runs nothing."""
    name, *options = arguments
    group.commands[name].make_context(name, options)
    return name


def test_ray_cluster_fits_rays_schema_and_keeps_its_guards():
    config = yaml.safe_load(RAY_CLUSTER.read_text())
    schema = package_folder("ray") / "autoscaler" / "ray-schema.json"
    jsonschema.validate(config, json.loads(schema.read_text()))

    types = config["available_node_types"]
    assert config["auth_mode"] == "token"
    assert types[config["head_node_type"]]["resources"] == {"CPU": 0}
    assert "InstanceMarketOptions" not in types[config["head_node_type"]]["node_config"]
    assert types["spot"]["min_workers"] == 0
    assert "--disable-usage-stats" in config["head_start_ray_commands"][-1]
    copied = re.findall(r"~/fanfold/(\S+)", " ".join(config["setup_commands"]))
    assert copied and all((ROOT / path).is_file() for path in copied)


def test_compose_file_fits_the_compose_schema():
    check = [PROGRAMS / "check-jsonschema", "--builtin-schema", "vendor.compose-spec"]
    done = subprocess.run([*check, DEPLOY / "compose.yaml"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_kubernetes_objects_and_rays_pods_fit_their_schemas():
    cluster, *objects = yaml.safe_load_all((DEPLOY / "kuberay.yaml").read_text())
    groups = [cluster["spec"]["headGroupSpec"], *cluster["spec"]["workerGroupSpecs"]]
    pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "ray"}}
    for object in [*objects, *(pod | group["template"] for group in groups)]:
        kubernetes_validate.validate(object, KUBERNETES, strict=True)


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
def test_systemd_accepts_the_units(tmp_path):
    for unit in (DEPLOY / "systemd").iterdir():
        text = unit.read_text().replace("ExecStart=/opt/fanfold/bin", f"ExecStart={PROGRAMS}")
        (tmp_path / unit.name).write_text(text)
    command = ["systemd-analyze", "verify", *tmp_path.iterdir()]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "fanfold-" not in done.stderr  # an unknown setting is only a warning


def test_fanfolds_commands_and_options_exist():
    group = typer.main.get_command(app)
    used = sorted(parse(group, arguments) for arguments in command_lines("fanfold"))
    assert used == ["serve"] * 4 + ["worker"] * 3


def test_rays_commands_and_options_exist():
    code = (
        "from ray.scripts.scripts import start; print(*(o for p in start.params for o in p.opts))"
    )
    # In another process: Ray reads its settings on import, and other tests need their own.
    known = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    starts = [options for name, *options in command_lines("ray") if name == "start"]
    assert len(starts) == 5
    assert {option.partition("=")[0] for options in starts for option in options} <= set(known)


def test_fanfolds_variables_exist():
    known = {f"FANFOLD_{name.upper()}" for name in [*Settings.model_fields, *Limits.model_fields]}
    used = {name for path in FILES for name in re.findall(r"FANFOLD_\w+", path.read_text())}
    assert used and used <= known | {TOKEN_VARIABLE}


def test_versions_are_the_projects():
    text = "\n".join(path.read_text() for path in FILES)
    [pinned] = re.findall(r"^ray==(\S+)", (ROOT / "constraints.txt").read_text(), re.MULTILINE)
    assert re.findall(r'rayVersion: "(.*)"', text) == [pinned]
    assert set(re.findall(r"fanfold:(\d\S*)", text)) == {version("fanfold")}


def test_the_image_is_built_from_every_package_and_nothing_else():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    admitted = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert set(admitted) == {*packages, "pyproject.toml", "constraints.txt", "README.md"}
