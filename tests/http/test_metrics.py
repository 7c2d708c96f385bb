import asyncio
import json
import re
import shutil
import socket
from pathlib import Path

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families
from redis.exceptions import ConnectionError as RedisConnectionError

import fanfold
from fanfold import metrics
from fanfold.metrics import exposition, tally
from fanfold.metrics.publishing import Publisher, keep_publishing, read_totals
from fanfold.signals import open_redis
from fanfold.store.database import Database
from tests.http.service import Site, expect
from tests.recipes import documents, each, recipe
from tests.system.conftest import services_of
from tests.waiting import until

ALERTS = Path(__file__).parents[2] / "cluster" / "alerts.yml"
REFUSALS = ("fanfold_queue_refusals", "total")
SUFFIXES = {"gauge": [""], "counter": ["_total"], "histogram": ["_bucket", "_sum", "_count"]}


class Scrape:
    def __init__(self, text):
        self.families = list(text_string_to_metric_families(text))
        self.samples = [sample for family in self.families for sample in family.samples]

    def __call__(self, name, **labels):
        named = [sample for sample in self.samples if sample.name == f"fanfold_{name}"]
        return sum(sample.value for sample in named if labels.items() <= sample.labels.items())


def scrape(client):
    response = client.get("/metrics")
    assert response.headers["content-type"].startswith("text/plain"), response.text
    return Scrape(response.text)


@pytest.fixture
def counted_service(site, service, server, tmp_path):
    """Another API and worker on the same home, with a priced model and job types of their own."""
    own = Site(tmp_path, server.url, site.home)
    shutil.copy(Path(__file__).with_name("jobs_to_count.py"), tmp_path)
    (tmp_path / "fanfold.toml").write_text(
        '[jobs]\nmodules = ["jobs_to_count"]\n'
        f'[models.counted]\nprovider = "openai"\nmodel = "counted"\nbase_url = "{server.url}"\n'
        'tokenizer = "bytes"\nprice_per_million = { input = 1000, output = 2000 }\n'
    )
    yield own.serve(FANFOLD_MAX_WAITING_PER_PROJECT=1)
    own.close()


def test_each_metric_moves_for_its_own_reason(counted_service, client, server):
    def becomes(value, name, **labels):
        until(lambda: scrape(client)(name, **labels) >= value)
        assert scrape(client)(name, **labels) == value

    def grows(name, **labels):
        until(lambda: scrape(client)(name, **labels) > before(name, **labels))

    project = expect(201, client.post("/api/projects", json={"name": "Counted"}))["id"]
    before = scrape(client)
    with fanfold.Client(counted_service.url, counted_service.token) as user:
        server.respond = lambda call: "Fine."
        run = user.submit(recipe(each()), documents(3), models=["counted"], project_id=project)
        assert user.wait(run.id, 60).status == "completed"
        for payload, status in ((False, "completed"), (True, "failed")):
            job = user.submit_job("stumbler", payload, project_id=project)
            assert user.wait(job.id, 60).status == status

        first = user.submit_job("holder", 1, project_id=project)
        until(lambda: user.get(first.id).status == "executing")
        second = user.submit_job("holder", 2, project_id=project)
        user.submit_job("holder", 2, project_id=project)
        with pytest.raises(fanfold.ClientError, match="its limit"):
            user.submit_job("holder", 3, project_id=project)
        stream = user.events(first.id, after=1)
        next(stream)
        with counted_service.client() as its_api:
            now = scrape(its_api)
        assert now("open_streams") == now("queue_depth", project=project) == 1
        assert now("queue_oldest_seconds", priority="background") > 0
        assert now("jobs_under_way", priority="background") >= 1
        until(lambda: scrape(client)("ready_workers") >= 2)
        for job in (second, first):
            user.cancel(job.id)
        assert list(stream)[-1].type == "run_cancelled"

    assert scrape(client)("queue_depth", project=project) == 0
    becomes(2, "jobs_queued_total", type="holder")
    becomes(1, "dedupe_hits_total", type="holder")
    becomes(2, "roots_ended_total", type="holder", status="cancelled")
    becomes(2, "root_seconds_count", type="stumbler")
    becomes(1, "checkpoint_resumes_total", type="stumbler")
    becomes(1, "failures_total", type="stumbler", cause="stumbled")
    read = sum(call.input_tokens for call in server.calls)
    becomes(read, "tokens_total", model="counted", direction="input")
    becomes(15, "tokens_total", model="counted", direction="output")
    cost = scrape(client)("cost_dollars_total", model="counted")
    assert cost == pytest.approx((read + 2 * 15) / 1000)
    grows("retries_total", cause="temporary_failure")
    grows("context_tiers_total", tier="1")
    grows("jobs_ended_total", type="execute", status="completed")
    grows("queue_refusals_total")
    grows("queue_wait_seconds_count", priority="background")
    grows("stream_reconnections_total")
    grows("stream_replay_seconds_count")
    grows("event_publish_seconds_count")


def test_metrics_are_for_the_operator_alone(service, new_tenant):
    with service.client("") as stranger:
        assert stranger.get("/metrics").status_code == 401
    assert new_tenant().get("/metrics").status_code == 403


def test_alerts_name_only_metrics_that_are_exposed(client):
    families = scrape(client).families
    exposed = {family.name + suffix for family in families for suffix in SUFFIXES[family.type]}
    [group] = yaml.safe_load(ALERTS.read_text())["groups"]
    for rule in group["rules"]:
        named = set(re.findall(r"fanfold_\w+", rule["expr"]))
        assert named and named <= exposed, rule["alert"]


def test_the_grafana_dashboard_names_only_metrics_that_are_exposed(client):
    families = scrape(client).families
    exposed = {family.name + suffix for family in families for suffix in SUFFIXES[family.type]}
    for panel in json.loads(ALERTS.with_name("grafana.json").read_text())["panels"]:
        for target in panel["targets"]:
            named = set(re.findall(r"fanfold_\w+", target["expr"]))
            assert named and named <= exposed, panel["title"]


@pytest.fixture(scope="module")
def own_redis(tmp_path_factory):
    with services_of(tmp_path_factory.mktemp("tally")) as services:
        yield services.redis_url()


@pytest.fixture
async def redis(own_redis):
    tally.take_unsent()
    async with open_redis(own_redis) as redis:
        await redis.flushall()
        yield redis


async def test_counts_are_kept_while_redis_is_down(redis, own_redis, tmp_path):
    async with open_redis(f"unix://{tmp_path}/s") as absent:
        publisher = Publisher(absent)
        for _ in range(2):
            metrics.QUEUE_REFUSALS.add()
            await publisher.publish()
        (tmp_path / "s").symlink_to(own_redis.removeprefix("unix://"))
        await publisher.publish()
    assert await read_totals(own_redis) == {REFUSALS: 2}


async def test_a_batch_whose_reply_was_lost_counts_once(redis, own_redis, monkeypatch):
    async def lose_the_reply(*arguments, send=redis.eval):
        await send(*arguments)
        raise RedisConnectionError

    publisher = Publisher(redis)
    metrics.QUEUE_REFUSALS.add()
    with monkeypatch.context() as patch:
        patch.setattr(redis, "eval", lose_the_reply)
        await publisher.publish()
    metrics.QUEUE_REFUSALS.add(amount=10)
    await publisher.publish()
    assert await read_totals(own_redis) == {REFUSALS: 11}


async def test_a_process_that_leaves_publishes_to_its_own_database(redis, own_redis):
    publisher = asyncio.create_task(keep_publishing(f"{own_redis}?db=1"))
    await asyncio.sleep(0)
    metrics.QUEUE_REFUSALS.add()
    publisher.cancel()
    await asyncio.wait([publisher])
    assert await read_totals(f"{own_redis}?db=1") == {REFUSALS: 1}
    assert await read_totals(own_redis) == {}


async def test_invented_labels_are_bounded_across_processes(redis, own_redis, monkeypatch):
    monkeypatch.setattr(tally, "METRICS", {})
    for process in range(3):
        causes = tally.Counter("causes", "As a new process has it.", "cause")
        for number in range(1000):
            causes.add(f"{process} {number} \ud800" + "x" * 500)
        causes.add("a provider's mistake", amount=float("nan"))
        assert len(tally.unsent) == tally.MAX_LABEL_SETS + 1
        await Publisher(redis).publish()
    totals = await read_totals(own_redis)
    assert (len(totals), sum(totals.values())) == (tally.MAX_LABEL_SETS + 1, 3000)
    assert max(len(cause) for *_, cause in totals) == tally.MAX_LABEL_CHARACTERS


async def test_a_scrape_without_postgres_says_so_and_has_the_totals(redis, own_redis, tmp_path):
    for seconds in (0.1, 0.2, 5000):
        metrics.REPLAY_LAG.observe(seconds)
    await Publisher(redis).publish()
    absent = Database(f"postgresql:///absent?host={tmp_path}")
    now = Scrape((await exposition.scrape(absent, own_redis, 0)).decode())
    assert (now("postgres_up"), now("redis_up")) == (0, 1)
    assert "fanfold_queue_depth" not in [family.name for family in now.families]
    bounds = ("0.025", "0.1", "0.25", "3600.0", "+Inf")
    assert [now("stream_replay_seconds_bucket", le=le) for le in bounds] == [0, 1, 2, 2, 3]
    assert now("stream_replay_seconds_sum") == pytest.approx(5000.3)


async def test_a_scrape_does_not_wait_for_a_redis_that_hangs(site, service):
    db = Database(site.services.database_url())
    with socket.create_server(("127.0.0.1", 0)) as mute:
        url = f"redis://127.0.0.1:{mute.getsockname()[1]}"
        now = Scrape((await exposition.scrape(db, url, 0)).decode())
    await db.close()
    assert (now("postgres_up"), now("redis_up")) == (1, 0)
    assert now("ready_workers") >= 1
    assert "counter" not in [family.type for family in now.families]
