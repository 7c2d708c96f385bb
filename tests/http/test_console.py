"""The console, in a real browser."""

import csv
import os
import re

import pytest
from playwright.sync_api import expect as see

from tests.browser import chromium, chromium_path
from tests.http.service import expect
from tests.http.sessions import Session, edit, held, script, using, write
from tests.model_server import digest, failure
from tests.recipes import MAP_REDUCE, QUICK_RETRIES, documents, each, recipe
from tests.waiting import PATIENCE_SECONDS, Latch, until

pytestmark = pytest.mark.skipif(
    not chromium_path() and not os.environ.get("CI"), reason="Chromium is not installed"
)

MARKUP = (
    '<img src=x onerror="document.title=1"><script>document.title=1</script> **bold** '
    "[link](javascript:document.title=1) ![picture](/healthz?leak)"
)


@pytest.fixture(scope="module")
def browser():
    see.set_options(timeout=PATIENCE_SECONDS * 1000)
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser, service):
    """It fails the test if a script throws, or the content security policy has to step in."""
    context = browser.new_context(base_url=service.url)
    context.set_default_timeout(PATIENCE_SECONDS * 1000)
    page, faults = context.new_page(), []
    page.on("pageerror", faults.append)
    page.on("console", lambda said: "Security Policy" in said.text and faults.append(said.text))
    yield page
    context.close()
    assert faults == []


def open_at(page, service, place):
    page.goto(service.link)
    page.goto(f"{service.url}/#/{place}")


def press(page, name):
    page.get_by_role("button", name=name).click()


def test_an_example_is_estimated_run_and_followed_to_its_inputs(page, service, server):
    page.goto(service.link)
    page.get_by_role("link", name="New run").click()
    press(page, "Main complaints")
    press(page, "Estimate")
    see(page.get_by_role("row", name="In all")).to_contain_text("28")
    assert server.calls == []

    press(page, "Start run")

    see(page.locator(".heading .badge")).to_have_text("Completed")
    see(page.locator(".node .count")).to_have_text(["24 of 24", "4 of 4"])
    see(page.get_by_role("img", name="Model calls per second")).to_be_visible()
    page.get_by_text("Download").click()
    with page.expect_download() as download:
        page.get_by_role("link", name="CSV").click()
    with download.value.path().open(encoding="utf-8-sig") as file:
        assert len(list(csv.DictReader(file))) == 4
    page.get_by_role("link", name="kettle").click()
    [call] = [call for call in server.calls[24:] if "kettle" in call.prompt]
    see(page.locator(".prose")).to_have_text(digest(call))
    assert page.locator(".prompt pre").text_content() == call.prompt
    inputs = page.get_by_role("listitem").filter(has_text="Input: document").get_by_role("link")
    see(inputs).to_have_count(6)
    inputs.first.click()
    see(page.get_by_text("It is an input")).to_be_visible()


def test_a_pasted_recipes_fault_is_shown_and_a_key_signs_in_by_keyboard(page, new_tenant):
    page.goto("/")
    see(page.get_by_label("paste a token")).to_be_focused()
    page.keyboard.type(new_tenant().token + "\n")
    see(page.get_by_text("No runs yet")).to_be_visible()
    page.get_by_role("link", name="New run").click()

    page.get_by_label("Recipe", exact=False).first.fill("steps:\n  - step_nam: Read\n")
    file = {"name": "a.txt", "mimeType": "text/plain", "buffer": b"Text"}
    page.get_by_label("Input file").set_input_files(file)
    press(page, "Estimate")

    see(page.get_by_role("alert")).to_contain_text('Did you mean "step_name"?')
    press(page, "Sign out")
    page.reload()
    see(page.get_by_role("heading", name="Sign in")).to_be_visible()


def test_a_run_is_cancelled_resumed_and_paged_without_its_log(page, service, client, server):
    server.respond = held(latch := Latch(), "Fine.")
    run_id, asked = client.start_run(documents(40), MAP_REDUCE), []
    page.on("request", lambda request: asked.append(request.url))
    open_at(page, service, f"runs/{run_id}")

    press(page, "Cancel")
    see(page.locator(".heading .badge")).to_have_text("Cancelled")
    latch.open()
    press(page, "Resume")

    see(page.locator(".node .count")).to_have_text(["40 of 40", "10 of 10"])
    press(page, "Jobs")
    first_page = see(page.locator(".job"))
    first_page.to_have_count(25)
    press(page, "Next")
    see(page.get_by_text("Page 2")).to_be_visible()
    page.get_by_label("Status of jobs").select_option("failed")
    see(page.get_by_text("No such jobs")).to_be_visible()
    assert not [url for url in asked if re.search("/events|/stream\\?", url)]


def test_reduced_context_and_tier_4_are_marked(page, service, client, server):
    steps = recipe(each(prompt="{{ doc.title }} {{ doc.text }}", retry=QUICK_RETRIES))
    long = "".join(f"Line {n}.\n" for n in range(2000))
    rows = [
        {"id": "folded", "title": "", "text": long},
        {"id": "hopeless", "title": long, "text": long},
    ]
    open_at(page, service, f"runs/{client.start_run(rows, steps, models=['small'])}")

    see(page.get_by_text("1 prompt could not be made to fit")).to_be_visible()
    see(page.get_by_text("1 job had more sources than one prompt holds")).to_be_visible()
    see(page.get_by_role("row", name="Context exceeded")).to_contain_text("hopeless")
    see(page.get_by_role("row", name="folded")).to_contain_text("Reduced to fit")
    press(page, "Jobs")
    page.locator(".job", has_text="folded").get_by_role("button").click()
    see(page.locator(".children .job").first).to_contain_text("fold")
    page.get_by_role("link", name="folded").first.click()
    see(page.get_by_role("alert")).to_contain_text("Reduced context")
    page.go_back()
    page.get_by_role("link", name="hopeless").first.click()
    see(page.get_by_role("alert")).to_contain_text("Tier 4")


def test_a_session_goes_through_its_stages(page, service, server):
    open_at(page, service, "sessions")
    page.get_by_label("Task").fill("Name a boat.")
    page.get_by_label("second").check()
    press(page, "Start session")

    press(page, "Generate contributions")
    page.get_by_label("Feedback on thesis-2").fill("Too long.")
    page.get_by_label("Feedback on the stage").fill("No puns.")
    first, second = (card.bounding_box() for card in page.get_by_role("article").all())
    assert first["y"] == second["y"] and first["x"] < second["x"]
    press(page, "Continue to antithesis")
    press(page, "Generate contributions")
    see(page.get_by_role("article")).to_have_count(4)
    press(page, "Continue to synthesis")
    press(page, "Generate contributions")
    press(page, "Begin another iteration")

    see(page.get_by_text("Ready for the thesis stage")).to_be_visible()
    assert all("Too long." in c.prompt and "No puns." in c.prompt for c in server.calls[2:])
    page.get_by_role("button", name="Thesis 1", exact=True).click()
    see(page.get_by_text("Your feedback on thesis-2")).to_be_visible()


def test_streamed_text_shows_once_through_a_reload_a_restart_and_a_retry(
    page, another_api, session, server
):
    api, latches = another_api(), [Latch() for _ in range(4)]

    async def fails_midway(_):
        for latch, piece in zip(latches, ("One ", "two ", "three "), strict=False):
            yield piece
            await latch.wait()
        server.respond = second_attempt
        yield failure(500, "Lost.", type="server_error")

    async def second_attempt(_):
        yield "Anew, "
        await latches[3].wait()
        yield "and whole."

    server.respond = fails_midway
    open_at(page, api, f"sessions/{session.id}")
    said, streams = see(page.locator(".message.assistant")), []
    page.on("request", lambda request: "/stream?" in request.url and streams.append(request.url))
    page.get_by_label("Message").fill("Count.")
    page.keyboard.press("Control+Enter")
    said.to_have_text(["One"])

    page.reload()
    latches[0].open()
    said.to_have_text(["One two"])
    assert streams[0].endswith("seq:0") and not streams[1].endswith("seq:0")

    api.kill()
    see(page.get_by_text("Offline")).to_be_visible()
    latches[1].open()
    another_api(port=api.port)
    said.to_have_text(["One two three"])
    see(page.get_by_text("Offline")).to_be_hidden()

    latches[2].open()
    said.to_have_text(["Anew,"])
    latches[3].open()
    see(page.get_by_role("button", name="Send")).to_be_visible()
    said.to_have_text(["Anew, and whole."])


def test_a_suggestion_spares_a_changed_draft_and_comes_without_its_event(
    page, service, session, server
):
    page.route_web_socket(re.compile("/api/ws"), lambda _: None)  # so no event arrives
    server.respond = script(suggestion="First idea.")
    open_at(page, service, f"sessions/{session.id}")
    draft = page.get_by_label("Message")
    press(page, "Suggest reply")
    see(draft).to_have_value("First idea.")

    server.respond = script(suggestion=held(latch := Latch(), "Second idea."))
    press(page, "Suggest reply")
    until(lambda: page.get_by_role("button", name="Suggesting").count() and server.in_flight)
    draft.fill("My own words.")
    latch.open()

    see(page.get_by_text("Second idea.")).to_be_visible()
    see(draft).to_have_value("My own words.")
    press(page, "Use it")
    see(draft).to_have_value("Second idea.")


def test_markup_in_documents_and_answers_stays_text(page, service, new_tenant, server):
    server.respond = lambda _: MARKUP
    session, asked = Session(new_tenant(), title=MARKUP, prompt=f"{MARKUP}."), []
    rows = [{"id": MARKUP, "text": MARKUP, MARKUP: MARKUP}]
    run_id = session.client.start_run(rows, recipe(each(step_name=MARKUP), name=MARKUP))
    session.client.finished(run_id)
    [result] = session.client.read_all(f"/api/runs/{run_id}/results")
    session.generate()
    changes = using(
        write(f"{MARKUP}\n.", name=MARKUP), edit("\n.", "\n!", MARKUP), (MARKUP, MARKUP)
    )
    server.respond = script(changes, MARKUP, explanation=MARKUP)
    session.ask(MARKUP)
    session.settled()
    page.on("request", lambda request: asked.append(request.url))

    for place, rendered in [
        (f"runs/{run_id}", 0),
        (f"results/{result['id']}", 1),
        (f"results/{result['source_ids'][0]}", 0),
        (f"sessions/{session.id}", 4),
    ]:
        open_at(page, service, place)
        see(page.get_by_role("heading", level=1)).to_have_text(MARKUP)
        see(page.locator(".prose strong")).to_have_text(["bold"] * rendered)
        see(page.locator("main .loading")).to_have_count(0)
        assert page.locator("main :is(img, script, [onerror], [href^=javascript])").count() == 0
        assert page.title() == f"{MARKUP} · Fanfold"
    assert all(url.startswith(service.url) and "leak" not in url for url in asked)


def test_no_view_is_wider_than_a_phone(page, service, client, session, server):
    run_id = client.finished(client.start_run(documents(4), MAP_REDUCE))["id"]
    [result] = client.read_all(f"/api/runs/{run_id}/results")
    session.generate()
    page.set_viewport_size({"width": 360, "height": 700})

    places = ["runs", "runs/new", f"runs/{run_id}", f"results/{result['id']}", "sessions"]
    for place in [*places, f"sessions/{session.id}"]:
        open_at(page, service, place)
        see(page.get_by_role("heading", level=1)).to_be_visible()
        see(page.locator("main .loading")).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth") == 360, place
    open_at(page, service, "runs/" + "f" * 16)
    see(page.get_by_role("alert")).to_contain_text("There is no run")
    expect(204, client.delete(f"/api/runs/{run_id}"))
