"""Images are paid for once, whatever happens while they are on their way."""

import pytest

from fanfold.config import Config
from fanfold.errors import UsageError
from fanfold.intake import Intake
from fanfold.store import contents
from tests.engine.harness import JOB_MODULES
from tests.estimating import estimate_of
from tests.image_server import ImageServer
from tests.recipes import QUICK_RETRIES, documents, each, recipe
from tests.waiting import until

TYPE = "media_generation"


@pytest.fixture
def images():
    with ImageServer() as server:
        yield server


@pytest.fixture(autouse=True)
def configure(cluster, images, monkeypatch):
    def configure(**fields):
        names = ("leonardo", "midjourney", "openai")
        media = {n: images.settings(n, **{"price_per_image": 0.25} | fields) for n in names}
        config = Config(job_modules=JOB_MODULES, media=media)
        intake = Intake(cluster.db, cluster.signals, cluster.settings, config)
        monkeypatch.setattr(cluster, "intake", intake)

    configure()
    return configure


def draw(provider="leonardo", reads="document", makes="picture", prompt="{{ doc.text }}", **more):
    payload = {"provider": provider, **more.pop("payload", {})}
    fields = {"job_type_to_create": TYPE, "payload": payload, "retry": QUICK_RETRIES}
    return each(reads, makes, prompt, **fields | more)


def kettle(provider="leonardo", **more):
    return {"provider": provider, "prompt": "A kettle", **more}


def stored(cluster, run):
    return [
        cluster.wait(contents.read_image(cluster.db, row["id"], image["sha256"]))
        for row in run.results()
        for image in row["data"]["images"]
    ]


def count(cluster, table, run):
    sql = f"SELECT count(*) FROM {table} WHERE run_id = :id"
    return cluster.wait(cluster.db.query(sql, id=run.id))[0][0]


def test_killing_the_executors_while_images_are_pending_orders_none_again(engine, cluster, images):
    images.is_holding = True
    root = engine.submit(TYPE, kettle("midjourney"))
    run = engine.start(recipe(draw()), documents(3), max_cost=0.75)
    until(lambda: count(cluster, "checkpoints", root) + count(cluster, "checkpoints", run) == 4)

    for victim in (victims := cluster.actors("Executor")):
        victim.kill()
    until(lambda: not {v.pid for v in victims} & {a.pid for a in cluster.actors("Executor")})
    images.is_holding = False

    assert (root.finish().status, run.finish().status) == ("completed", "completed")
    assert len(images.orders) == 4
    assert {*stored(cluster, root), *stored(cluster, run)} == {o.content() for o in images.orders}
    assert (root.report.cost, run.report.cost, run.report.charged) == (0.25, 0.75, 0.75)
    assert [usage["cost"] for usage in run.column("usage")] == [0.25] * 3


@pytest.mark.parametrize(("provider", "limit"), [("leonardo", 3), ("midjourney", 1)])
def test_root_jobs_and_steps_share_a_providers_places(engine, images, provider, limit):
    images.is_holding = True
    runs = [engine.start(recipe(draw(provider)), documents(5))]
    runs += [engine.submit(TYPE, kettle(provider)) for _ in range(2)]
    until(lambda: len(images.orders) >= limit and images.orders[0].polls > 15)
    images.is_holding = False

    assert [run.finish().status for run in runs] == ["completed"] * 3
    assert (len(images.orders), images.most_pending) == (7, limit)


@pytest.mark.parametrize(
    ("provider", "action", "prompt"),
    [("leonardo", "upscale", None), ("midjourney", "upscale", None), ("openai", "img2img", "Red")],
)
def test_a_step_works_on_the_image_before_it_and_both_are_reused(
    engine, cluster, images, provider, action, prompt
):
    second = draw(provider, "picture", "better", prompt, payload={"action_type": action})
    steps = recipe(draw(provider), second)

    first = engine.run(steps, documents(1))
    again = engine.run(steps, documents(1))
    first.delete()

    made, changed = images.orders
    source = {
        "leonardo": {"id": f"{made.id}-1"},
        "midjourney": {"taskId": made.id, "action": "UPSCALE", "index": 1},
        "openai": {"image": made.content(), "prompt": "Red", "model": "painter"},
    }[provider]
    assert changed.body.items() >= source.items()
    assert (again.column("cached", all_steps=True), again.report.cost) == ([True, True], 0)
    assert (stored(cluster, again), count(cluster, "contents", first)) == ([changed.content()], 0)


def test_samples_another_model_and_no_cache_each_get_new_images(engine, cluster, configure):
    steps = recipe(draw(samples=2))

    runs = [engine.run(steps, documents(1)), engine.run(steps, documents(1), cache=False)]
    configure(model="another")
    runs.append(engine.run(steps, documents(1)))

    assert len({image for run in runs for image in stored(cluster, run)}) == 6


def test_waiting_and_failed_polls_and_downloads_buy_nothing_more(engine, cluster, images):
    images.reply("order", 429, {"error": "Too many"}, times=6)
    images.reply("poll", 502, times=12)
    images.reply("file", 500)
    images.reply("file", 200, b"<svg onload='x()'/>")

    run = engine.run(recipe(draw(payload={"params": {"num_images": "2"}})), documents(1))

    [order] = images.orders
    assert stored(cluster, run) == [order.content(1), order.content(2)]
    assert (run.report.calls, run.report.cost) == (1, 0.5)


@pytest.mark.parametrize("provider", ["leonardo", "openai"])
@pytest.mark.parametrize("by_resuming", [True, False])
def test_an_image_on_a_private_host_is_fetched_once_that_is_allowed(
    engine, cluster, images, configure, provider, by_resuming
):
    steps = recipe(draw(provider))
    with ImageServer() as host:
        images.file_host = host.origin
        run = engine.run(steps, documents(1))
        assert (run.error_types(), host.downloads) == (["download_forbidden"], [])
        assert run.report.cost == 0.25

        configure(download_hosts=[f"127.0.0.1:{host.port}"])
        run = run.resume() if by_resuming else engine.run(steps, documents(1))

    [order] = images.orders
    assert stored(cluster, run) == [order.content()]
    assert run.report.cost == (0.25 if by_resuming else 0)


def test_a_cancelled_job_that_is_resumed_polls_its_order(engine, cluster, images):
    images.is_holding = True
    job = engine.submit(TYPE, kettle())
    until(lambda: images.orders)

    assert job.cancel().status == "cancelled"
    images.is_holding = False

    assert stored(cluster, job.resume()) == [order.content() for order in images.orders]
    assert job.report.cost == 0.25


@pytest.mark.parametrize("outcome", ["failed", "forgotten"])
def test_an_order_that_came_to_nothing_is_placed_again_only_by_resume(engine, images, outcome):
    images.outcome = outcome
    job = engine.submit(TYPE, kettle("midjourney")).finish()
    assert (job.error_types(), len(images.orders)) == (["generation_failed"], 1)

    images.outcome = "done"

    assert (job.resume().status, len(images.orders), job.report.cost) == ("completed", 2, 0.5)


def test_a_cap_pauses_the_run_once_the_images_that_fit_have_arrived(engine, images):
    run = engine.start(recipe(draw()), documents(6), max_cost=1.1)

    assert run.pause()["type"] == "budget_exhausted"
    assert (len(images.orders), run.report.steps[0].completed, run.report.cost) == (4, 4, 1.0)
    assert (run.resume(max_cost=1.5).status, len(images.orders)) == ("completed", 6)


def test_an_empty_account_pauses_the_run(engine, images):
    images.reply("order", 400, {"error": "not enough api tokens"})
    run = engine.start(recipe(draw()), documents(1), max_cost=0.25)

    assert run.pause()["type"] == "quota_exhausted"
    assert (run.resume().status, len(images.orders)) == ("completed", 1)


def test_a_missing_key_ends_the_run_with_one_message(engine, images, configure):
    configure(api_key_env="NO_SUCH_IMAGE_KEY")

    run = engine.run(recipe(draw()), documents(50))

    assert "needs a key in NO_SUCH_IMAGE_KEY" in run.report.error["message"]
    assert images.orders == []


def test_a_cap_refuses_a_provider_with_no_price(engine, configure):
    configure(price_per_image=None)

    with pytest.raises(UsageError, match='price for media provider "leonardo"'):
        engine.start(recipe(draw()), documents(1), max_cost=1)
    with pytest.raises(UsageError, match='price for media provider "leonardo"'):
        engine.submit(TYPE, kettle(), max_cost=1)


def test_a_source_must_be_the_projects_own_and_suit_the_provider(engine, images):
    made = engine.submit(TYPE, kettle()).finish()
    upscale = {"action_type": "upscale", "source_data": {"artifact_id": made.id}}

    jobs = [
        engine.submit(TYPE, {"provider": "leonardo", **upscale}, project_id=engine.project()),
        engine.submit(TYPE, {"provider": "midjourney", **upscale}),
        engine.submit(TYPE, {"provider": "leonardo", **upscale}),
    ]

    assert [j.finish().error_types() for j in jobs] == [["invalid_source"]] * 2 + [[None]]
    assert len(images.orders) == 2


def test_an_estimate_prices_the_images(engine, cluster):
    steps = recipe(each(), draw("openai", reads="note", payload={"params": {"n": 2}}))
    engine.model("m", price_per_million={"input": 0, "output": 0})
    config = Config(engine.models, media=cluster.intake.config.media)

    found = estimate_of(config, steps, documents(3))

    assert (found.steps[1].min_cost, found.max_cost) == (1.5, 1.5)


def test_rows_may_choose_the_provider(engine):
    rows = [{"text": "A", "maker": "midjourney"}, {"text": "B", "maker": "nobody"}]

    run = engine.run(recipe(draw("{{ doc.maker }}")), rows)

    assert run.error_types() == [None, "invalid_payload"]


@pytest.mark.parametrize(
    ("payload", "advice"),
    [
        ({"provider": "dall"}, 'Use "leonardo" or "midjourney" or "openai"'),
        ({"action_type": "dream"}, 'no action "dream". Use "txt2img" or "upscale"'),
        ({"provider": "midjourney", "params": {"notifyHook": "x"}}, 'no param "notifyHook"'),
        ({"params": {"width": 64}}, "fixes params.width"),
        ({"base_url": "x"}, "base_url"),
    ],
)
def test_a_wrong_order_is_refused_when_submitted(engine, images, configure, payload, advice):
    if "width" in str(payload):
        configure(params={"width": 512})

    with pytest.raises(UsageError, match=advice):
        engine.submit(TYPE, kettle() | payload)
    with pytest.raises(UsageError, match=advice):
        engine.start(recipe(draw(payload=payload)), documents(1))


@pytest.mark.parametrize(
    ("payload", "advice"),
    [
        (kettle(prompt=" "), "needs a prompt"),
        (kettle(params={"num_images": 9}), "params.num_images"),
        (kettle(prompt="", action_type="upscale"), "needs source_data.artifact_id"),
        (kettle(provider=["leonardo"]), "payload.provider"),
        (None, "payload"),
    ],
)
def test_an_incomplete_root_job_is_refused(engine, payload, advice):
    with pytest.raises(UsageError, match=advice):
        engine.submit(TYPE, payload)
