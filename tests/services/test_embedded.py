import ipaddress
import os
import re
import shutil
import signal
import socket
import stat
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import psycopg
import pytest

from cluster.embedded.processes import has_ended, wait_until
from cluster.embedded.ray_head import RayHead
from cluster.embedded.unprivileged import NOBODY
from cluster.services import Services
from fanfold.errors import ConfigError, ServiceError
from fanfold.settings import Settings
from tests.services.embedded_command import Command

ALL = ("postgres", "valkey", "ray")
SOURCE = Path(__file__).parents[2]

as_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root")


@pytest.fixture
def home(tmp_path):
    return tmp_path / "home"


@pytest.fixture
def start():
    started = []

    def start(home, *services, **options):
        started.append((home, Command(home, *services, **options)))
        return started[-1][1]

    yield start
    for home, command in started:
        command.process.kill()
        command.process.wait()
        with services_of(home):
            pass  # leaving clears what a failed test left running


def services_of(home, **settings):
    return Services(Settings(home=home, **{"database_url": None, "redis_url": None, **settings}))


def pids(report):
    return {name: service["pid"] for name, service in report.items()}


def survivors(processes):
    return [process for process in processes if not has_ended(process)]


def require(*command):
    """Skip where this machine cannot run the command, unless CI insists that it can."""
    if shutil.which(command[0]) and subprocess.run(command, capture_output=True).returncode == 0:
        return
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"cannot run {' '.join(command)}")


def test_importing_the_services_does_not_import_ray():
    check = "import sys, cluster.services; sys.exit('ray' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


def test_configured_urls_are_returned_as_given_and_nothing_starts(home):
    urls = {"database_url": "postgres://u:p@127.0.0.1/d", "redis_url": "redis://127.0.0.1/3"}
    with services_of(home, **urls) as services:
        assert {"database_url": services.database_url(), "redis_url": services.redis_url()} == urls
    assert not home.exists()


def test_postgres_starts_alone_private_durable_and_with_vectors(home):
    home.mkdir(0o755)
    with services_of(home) as services, psycopg.connect(services.database_url()) as connection:
        connection.execute("CREATE EXTENSION vector")
        assert connection.execute(
            "SELECT current_setting('fsync'), current_setting('server_encoding'), upper('é')"
        ).fetchone() == ("on", "UTF8", "É")
    assert [folder.name for folder in home.iterdir()] == ["postgres"]
    assert stat.S_IMODE(home.stat().st_mode) == 0o700


def test_two_commands_at_once_share_services_that_stop_with_the_last(home, start):
    first, second = start(home, *ALL), start(home, *ALL)
    with ThreadPoolExecutor() as threads:
        one, other = threads.map(Command.report, (first, second))
    assert pids(one) == pids(other)
    everything = first.descendants() + second.descendants()

    first.finish()
    later = second.report()
    assert pids(later) == pids(one)
    assert later["postgres"]["visit"] == later["valkey"]["visit"] == 3

    second.finish()
    assert survivors(everything) == []


def test_commands_that_leave_at_once_leave_nothing_running(home, start):
    commands = [start(home, "valkey") for _ in range(3)]
    (pid,) = {command.report()["valkey"]["pid"] for command in commands}
    server = psutil.Process(pid)
    with ThreadPoolExecutor() as threads:
        list(threads.map(Command.finish, commands))
    assert has_ended(server)


def test_a_home_and_its_copy_never_collide(home, start, tmp_path):
    original = start(home, "valkey")
    before = original.report()["valkey"]
    shutil.copytree(home, tmp_path / "copy", ignore=shutil.ignore_patterns("sockets"))
    copy = start(tmp_path / "copy", "valkey")
    assert copy.report()["valkey"]["visit"] == 1
    copy.finish()
    assert original.report()["valkey"] == {"visit": 2, "pid": before["pid"]}


def test_healthy_leftovers_are_reused_and_broken_ones_cleared(home, start):
    killed = start(home, *ALL)
    before = killed.report()
    leftovers = killed.descendants()
    killed.kill()

    heir = start(home, *ALL)
    inherited = heir.report()
    assert pids(inherited) == pids(before)

    # Frozen, a backend and a worker cannot notice that their parents have gone.
    with psycopg.connect(before["postgres"]["url"], autocommit=True) as connection:
        for pid in (connection.info.backend_pid, inherited["ray"]["worker"]):
            leftovers.append(psutil.Process(pid))
            leftovers[-1].suspend()
    heir.kill()
    leaders = [psutil.Process(pid) for pid in pids(before).values()]
    for leader in leaders:
        leader.kill()
    assert wait_until(lambda: not survivors(leaders), 30)

    successor = start(home, *ALL)
    after = successor.report()
    assert (after["postgres"]["visit"], after["valkey"]["visit"]) == (3, 1)
    assert survivors(leftovers) == []
    successor.finish()


def test_leftovers_are_stopped_even_by_a_command_that_does_not_use_them(home, start):
    killed = start(home, "valkey")
    server = psutil.Process(killed.report()["valkey"]["pid"])
    killed.kill()
    start(home).finish()
    assert has_ended(server)


def test_a_half_made_database_is_redone_and_a_reused_pid_is_spared(home, start):
    (home / "postgres/data.draft").mkdir(parents=True)
    (home / "postgres/data.draft/PG_VERSION").write_text("18")
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as bystander:
        for visit, stale in enumerate(("leader.pid", "data/postmaster.pid"), start=1):
            (home / "postgres" / stale).write_text(f"{bystander.pid}\n")
            command = start(home, "postgres")
            assert command.report()["postgres"]["visit"] == visit
            command.finish()
        assert bystander.poll() is None


def test_a_server_that_cannot_start_says_why(home):
    (home / "postgres/data").mkdir(0o700, parents=True)
    (home / "postgres/data/PG_VERSION").write_text("12\n")
    (home / "postgres/data/postgresql.conf").touch()
    with services_of(home) as services, pytest.raises(ServiceError, match="version 12"):
        services.database_url()


def test_a_home_that_is_a_file_is_refused(home):
    home.touch()
    with services_of(home) as services, pytest.raises(ConfigError, match="FANFOLD_HOME"):
        services.redis_url()


def test_an_unreachable_ray_is_refused(home, monkeypatch):
    with socket.socket() as closed_port:
        closed_port.bind(("127.0.0.1", 0))
        monkeypatch.setenv("RAY_ADDRESS", f"127.0.0.1:{closed_port.getsockname()[1]}")
        with services_of(home) as services, pytest.raises(ServiceError, match="RAY_ADDRESS"):
            services.connect_ray()


def test_an_external_ray_is_used_with_its_token_and_left_running(home, start, tmp_path):
    owner = start(tmp_path / "elsewhere", "ray")
    ray = owner.report()["ray"]
    guest = start(home, "ray", RAY_ADDRESS=ray["address"], RAY_AUTH_TOKEN_PATH=ray["token_file"])
    assert guest.report()["ray"]["pid"] == ray["pid"]
    guest.finish()
    assert not home.exists()
    assert not has_ended(psutil.Process(ray["pid"]))

    stranger = start(home, "ray", RAY_ADDRESS=ray["address"], RAY_AUTH_TOKEN="wrong")
    with pytest.raises(AssertionError, match=r"(?si)ServiceError: Could not connect.*token"):
        stranger.report()
    owner.finish()


def test_an_awkward_home_and_working_folder_do_no_harm(start, tmp_path):
    home = tmp_path / ("""Zoë's "long", $odd home; """ * 6)
    (tmp_path / "planner").mkdir()
    for module in ("api.py", "cluster.py", "fanfold.py", "planner/__init__.py"):
        (tmp_path / module).write_text("raise RuntimeError('the user has a module of this name')")
    command = start(home, *ALL, cwd=tmp_path)
    assert command.report()["ray"]["roots"] == [str(SOURCE)]
    socket_folders = [link.readlink() for link in home.glob("*/sockets")]
    command.finish()
    assert [folder.exists() for folder in socket_folders] == [False] * 3


def test_signals_and_dying_workers_reach_neither_the_services_nor_the_terminal(home, start):
    command = start(home, *ALL)
    before = command.report()
    os.kill(before["ray"]["worker"], signal.SIGKILL)
    os.killpg(command.process.pid, signal.SIGINT)
    os.killpg(command.process.pid, signal.SIGTERM)
    assert pids(command.report()) == pids(before)
    command.finish()


def test_two_installations_do_not_share_a_ray(home, monkeypatch):
    ours = RayHead.for_this_python(home)
    monkeypatch.setattr(sys, "prefix", "/another/environment")
    assert RayHead.for_this_python(home).folder != ours.folder


@as_root
def test_an_ordinary_user_can_run_everything(start):
    # The user may read anything, since this Python may lie beneath /root, but write as usual.
    ordinary = (
        *("setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups"),
        "--securebits=+no_setuid_fixup",
        *("--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"),
    )
    require(*ordinary, "true")
    with tempfile.TemporaryDirectory() as folder:
        os.chown(folder, NOBODY, NOBODY)
        command = start(Path(folder, "home"), *ALL, prefix=ordinary, HOME=folder)
        servers = map(psutil.Process, pids(command.report()).values())
        assert {server.uids().real for server in servers} == {NOBODY}
        everything = command.descendants()
        command.finish()
        assert survivors(everything) == []


@as_root
def test_root_keeps_its_data_with_and_without_user_namespaces(home, start, tmp_path):
    require("unshare", "--map-user=1", "true")
    (tmp_path / "unshare").symlink_to(shutil.which("false"))
    with_them = os.environ["PATH"]
    without = f"{tmp_path}{os.pathsep}{with_them}"
    for visit, (path, uid) in enumerate([(without, NOBODY), (with_them, 0), (without, NOBODY)], 1):
        command = start(home, "postgres", PATH=path)
        postgres = command.report()["postgres"]
        assert (postgres["visit"], psutil.Process(postgres["pid"]).uids().real) == (visit, uid)
        command.finish()


@pytest.mark.parametrize("services", [ALL, ("ray", "dashboard")], ids=["bare", "dashboard"])
def test_the_services_connect_and_listen_on_loopback_only(home, start, tmp_path, services):
    trace = tmp_path / "trace"
    without_network = (
        *("unshare", "--net", *(() if os.geteuid() == 0 else ("--map-root-user",))),
        *("sh", "-c", 'ip link set lo up && exec "$@"', "sh"),
    )
    traced = (
        *("strace", "--follow-forks", "--seccomp-bpf", f"--output={trace}"),
        "--trace=connect,bind,sendto,sendmsg,sendmmsg",
    )
    require(*without_network, *traced, "true")
    command = start(home, *services, prefix=(*without_network, *traced))
    report = command.report()
    listening = hosts_listened_on(command.process.pid)
    command.finish()  # the tracer ends only when all that it follows has
    if "dashboard" in services:
        assert report["dashboard"] == {"page": 200, "without_token": 401, "actors": ["Probe"]}

    calls = trace.read_text()
    addressed = set(re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', calls))
    for hosts in (listening, addressed):
        assert hosts
        assert [host for host in hosts if not is_loopback(host)] == []
    assert "htons(53)" not in calls  # a resolver on loopback would pass a question on


def hosts_listened_on(pid):
    """By anything in that process's network namespace, whose tables psutil must be led to."""
    with tempfile.TemporaryDirectory() as view, pytest.MonkeyPatch.context() as patch:
        Path(view, "net").symlink_to(f"/proc/{pid}/net")
        patch.setattr(psutil, "PROCFS_PATH", view)
        return {c.laddr.ip for c in psutil.net_connections("inet") if not c.raddr}


def is_loopback(host):
    return ipaddress.ip_address(host.removeprefix("::ffff:")).is_loopback
