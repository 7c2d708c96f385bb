"""Image providers, their configuration and their downloads, without the engine."""

from importlib.metadata import EntryPoint

import pytest

from fanfold.config import load_config
from fanfold.errors import ConfigError, Fault, JobError, ProviderError
from fanfold.providers.media import Action, MediaProvider, Order, registry
from fanfold.providers.media.downloads import download, is_public
from fanfold.providers.media.formats import sniff
from fanfold.settings import Settings
from tests.image_server import ImageServer, picture

KEY = "sk-made-up-for-these-tests"
ORDER = Order("txt2img", "A kettle", {})


@pytest.fixture
def images():
    with ImageServer() as server:
        yield server


@pytest.fixture
def elsewhere():
    with ImageServer() as server:
        yield server


@pytest.fixture
def configure(tmp_path):
    def load(text):
        (tmp_path / "fanfold.toml").write_text(text)
        return load_config(Settings(config=tmp_path / "fanfold.toml")).media

    return load


@pytest.fixture
def provider(images, monkeypatch):
    monkeypatch.setenv("IMAGE_KEY", KEY)
    return lambda name: registry.open_provider(images.settings(name, api_key_env="IMAGE_KEY"))


def test_only_addresses_of_the_open_internet_are_public():
    private = """
        127.0.0.1 0.0.0.0 10.1.2.3 172.16.0.1 192.168.1.1 169.254.169.254 100.100.100.200
        192.0.0.192 168.63.129.16 224.0.0.1 255.255.255.255 :: ::1 fe80::1%eth0 fd00:ec2::254
        fec0::1 ff0e::1 ::ffff:10.0.0.1 ::10.0.0.1 64:ff9b::a00:1 64:ff9b:1::1 2002:7f00:1::
    """
    public = "8.8.8.8 172.32.0.1 2606:4700::1111 ::ffff:8.8.8.8 64:ff9b::808:808"

    assert [address for address in private.split() if is_public(address)] == []
    assert [address for address in public.split() if not is_public(address)] == []


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
@pytest.mark.parametrize("by_redirect", [False, True])
async def test_a_private_host_is_reached_only_if_configured(images, elsewhere, host, by_redirect):
    url = f"http://{host}:{elsewhere.port}/files/a"
    if by_redirect:
        images.reply("file", 302, headers={"Location": url}, times=4)
        url = f"{images.origin}/files/a"

    for hosts in ([], [f"{host}:{images.port}"]):
        with pytest.raises(JobError, match="add it to download_hosts"):
            await download(url, images.settings("leonardo", download_hosts=hosts))
    assert elsewhere.downloads == []

    for allowed in (host, f"{host}:{elsewhere.port}"):
        settings = images.settings("leonardo", download_hosts=[allowed])
        assert await download(url, settings) == picture("a")


@pytest.mark.parametrize("url", ["file:///picture.png", "data:image/png;base64,AA", "", "http://"])
async def test_only_web_addresses_are_downloaded(images, url):
    with pytest.raises(JobError, match="not an HTTP or HTTPS URL"):
        await download(url, images.settings("leonardo"))


async def test_redirects_come_to_an_end(images):
    images.reply("file", 307, headers={"Location": "/files/again"}, times=20)

    with pytest.raises(JobError, match="redirected over 5 times"):
        await download(f"{images.origin}/files/a", images.settings("leonardo"))


@pytest.mark.parametrize("name", ["a" * 100, "endless"])
async def test_a_download_stops_at_the_size_limit(images, name):
    settings = images.settings("leonardo", max_image_bytes=100)

    with pytest.raises(JobError, match="over 100 bytes"):
        await download(f"{images.origin}/files/{name}", settings)


def test_what_could_run_in_a_browser_is_no_image():
    assert sniff(b"RIFF\n\0\0\0WEBPVP8 ") == "image/webp"
    assert sniff(b"\xff\xd8\xff\xe0") == "image/jpeg"
    assert {sniff(content) for content in (b"<svg onload='x()'/>", b"<html>", b"")} == {None}


def openai_error(code):
    return {"error": {"message": f"No, {KEY}.", "type": "error", "param": None, "code": code}}


@pytest.mark.parametrize(
    ("name", "status", "body", "fault", "unbilled"),
    [
        ("openai", 401, openai_error("invalid_api_key"), Fault.MISCONFIGURED, True),
        ("openai", 429, openai_error("insufficient_quota"), Fault.OUT_OF_MONEY, True),
        ("openai", 429, openai_error("rate_limit_exceeded"), Fault.SLOW_DOWN, True),
        ("openai", 400, openai_error("moderation_blocked"), Fault.REJECTED, False),
        ("openai", 500, openai_error(None), Fault.TRANSIENT, False),
        ("openai", 200, b"<html>", Fault.REJECTED, False),
        ("leonardo", 400, {"error": "not enough api tokens"}, Fault.OUT_OF_MONEY, True),
        (
            "leonardo",
            500,
            {"error": "Invalid response from authorization hook", "code": "unexpected"},
            Fault.MISCONFIGURED,
            True,
        ),
        ("leonardo", 400, {"error": f"Bad width, {KEY}", "path": "$"}, Fault.REJECTED, True),
        ("leonardo", 200, {"sdGenerationJob": None}, Fault.REJECTED, False),
        ("midjourney", 401, None, Fault.MISCONFIGURED, True),
        ("midjourney", 200, {"code": 23, "description": "Full"}, Fault.SLOW_DOWN, True),
        ("midjourney", 200, {"code": 24, "description": "Banned word"}, Fault.REJECTED, True),
        ("midjourney", 200, {"code": 9, "description": "Oops"}, Fault.TRANSIENT, False),
    ],
)
async def test_a_refusal_is_sorted_and_never_retried_unseen(
    images, provider, name, status, body, fault, unbilled
):
    images.reply("order", status, body)

    with pytest.raises(ProviderError) as caught:
        await provider(name).submit(ORDER)

    assert (caught.value.fault, caught.value.unbilled, images.orders) == (fault, unbilled, [])
    assert KEY not in caught.value.message


@pytest.mark.parametrize(
    ("name", "header"),
    [("openai", "Authorization"), ("leonardo", "Authorization"), ("midjourney", "mj-api-secret")],
)
async def test_the_key_goes_to_the_provider_and_follows_no_redirect(
    images, elsewhere, provider, name, header
):
    await provider(name).submit(ORDER)
    [order] = images.orders
    images.reply("order", 307, headers={"Location": elsewhere.origin + order.path})

    with pytest.raises(ProviderError):
        await provider(name).submit(ORDER)

    assert order.headers[header].removeprefix("Bearer ") == KEY
    assert elsewhere.orders == []


async def test_a_vendors_key_does_not_go_to_another_server(images, configure, monkeypatch):
    monkeypatch.setenv("OPENAI_API_KEY", KEY)
    media = configure(f'[media.openai]\nbase_url = "{images.url("openai")}"')

    await registry.open_provider(media["openai"]).submit(ORDER)

    assert KEY not in str(images.orders[0].headers)


def test_a_provider_declares_its_defaults(configure):
    media = configure(
        '[media.leonardo]\n[media.art]\nprovider = "midjourney"\nbase_url = "http://p"'
    )

    assert [(m.max_concurrency, m.api_key_env) for m in media.values()] == [
        (3, "LEONARDO_API_KEY"),
        (1, None),
    ]


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("[media.art]", 'provider is needed. Use "openai" or "leonardo" or "midjourney"'),
        ("[media.midjourney]", "base_url is needed"),
        ('[media.openai]\napi_key = "x"', "keys stay out of this file"),
        ("[media.openai]\nprice_per_image = -1", "price_per_image should be greater"),
        ('[media.openai]\ndownload_hosts = ["http://cdn"]', "should list hosts"),
        ('[media.openai]\nparams = { qualty = "low" }', 'Did you mean "quality"'),
        ('[media]\nprovider = "openai"', r"under a line such as \[media.openai\]"),
    ],
)
def test_a_fault_in_the_configuration_is_named(configure, text, advice):
    with pytest.raises(ConfigError, match=advice):
        configure(text)


class Sketcher(MediaProvider):
    concurrency = 5
    actions = {"sketch": Action()}  # noqa: RUF012

    async def submit(self, order):
        return "1"


def test_a_package_adds_a_provider_through_an_entry_point(configure, monkeypatch, request):
    entry = EntryPoint("sketcher", f"{__name__}:Sketcher", "fanfold.media")
    monkeypatch.setattr(registry, "entry_points", lambda group: [entry] * (group == entry.group))
    registry.installed.cache_clear()
    request.addfinalizer(registry.installed.cache_clear)

    settings = configure("[media.sketcher]")["sketcher"]

    assert settings.max_concurrency == 5
    assert isinstance(registry.open_provider(settings), Sketcher)
