"""The console's cookie, and the other routes that it needs."""

from functools import partial

import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from api.http import passes
from tests.http.service import expect, refusal
from tests.recipes import MAP_REDUCE, documents


@pytest.fixture
def visitor(service):
    with service.client("") as visitor:
        yield visitor


def test_the_link_gives_a_cookie_that_holds_no_token(service, visitor):
    answer = visitor.get(service.link)

    cookie = answer.headers["set-cookie"]
    assert (answer.status_code, answer.headers["location"]) == (303, "/")
    assert "HttpOnly" in cookie and "SameSite=strict" in cookie
    assert service.token not in cookie + service.link
    assert service.link.rpartition(".")[2] not in service.output
    expect(200, visitor.get("/api/runs"))
    assert "default-src 'none'" in visitor.get("/").headers["content-security-policy"]


def test_a_pass_is_good_only_unaltered_in_time_and_for_its_purpose(service, visitor, monkeypatch):
    operator = passes.Holder(None)
    for_a_key = passes.issue(service.token, "link", passes.Holder(b"key"))
    bad = [
        for_a_key.replace(b"key".hex(), ""),
        passes.issue(service.token, "cookie", operator),
        "é.",
        "",
    ]
    bad.append(passes.issue("another token", "link", operator))
    monkeypatch.setitem(passes.SECONDS, "link", -1)
    bad.append(passes.issue(service.token, "link", operator))

    for given in bad:
        assert "set-cookie" not in visitor.get("/sign-in", params={"pass": given}).headers


def test_another_site_cannot_use_the_cookie(service, visitor):
    visitor.get(service.link)
    elsewhere = "http://127.0.0.1:1"

    for headers in ({"Origin": elsewhere}, {"Origin": "null"}, {"Sec-Fetch-Site": "same-site"}):
        refusal(401, visitor.get("/api/runs", headers=headers))
    refusal(401, visitor.post("/api/markdown", json={"texts": []}))
    expect(200, visitor.post("/api/markdown", json={"texts": []}, headers={"Origin": service.url}))
    cookie = {"Cookie": "=".join(*visitor.cookies.items())}
    url = f"ws://127.0.0.1:{service.port}/api/ws?project_id=default"
    opening = partial(connect, url, additional_headers=cookie, proxy=None)
    with opening(origin=service.url) as websocket:
        assert websocket.response.status_code == 101
    with pytest.raises(InvalidStatus, match="401"), opening(origin=elsewhere):
        pass


def test_a_keys_cookie_reaches_its_project_alone_and_ends_with_the_key(client, visitor, new_tenant):
    tenant = new_tenant()
    refusal(401, visitor.post("/sign-in", headers={"Authorization": "Bearer wrong"}))
    expect(204, visitor.post("/sign-in", headers={"Authorization": f"Bearer {tenant.token}"}))

    assert [project["id"] for project in visitor.read_all("/api/projects")] == [tenant.project_id]
    client.delete(f"/api/projects/{tenant.project_id}/keys/{tenant.key_id}")
    refusal(401, visitor.get("/api/projects"))


def test_only_the_consoles_own_files_are_served(visitor):
    assert visitor.get("/console/main.js").headers["content-type"].startswith("text/javascript")
    refusal(404, visitor.get("/console/%2e%2e/pages.py"))


def test_markdown_is_sanitised_and_too_much_of_it_stays_plain(client):
    texts = ["[a](https://example.org) [b](/api/runs) <b>c</b>", "<" * 300_001]

    short, long = expect(200, client.post("/api/markdown", json={"texts": texts}))["html"]

    assert short.count("href") == 1 and "noopener" in short and "&lt;b&gt;" in short
    assert long == f"<pre>{'&lt;' * 300_001}</pre>"


def test_a_runs_overview_adds_up(client, site, server):
    run = client.finished(client.start_run(documents(8), MAP_REDUCE, models=["priced"]))
    path = f"/api/runs/{run['id']}"

    intervals = client.read(f"{path}/timeline")["intervals"]

    assert sum(interval["calls"] for interval in intervals) == 10
    assert sum(interval["cost"] for interval in intervals) == pytest.approx(run["cost"])
    assert client.read(f"{path}/recipe")["reads"] == [["document"], [1]]
    assert len(client.get(f"{path}/download", params={"all_steps": True}).text.splitlines()) == 10
