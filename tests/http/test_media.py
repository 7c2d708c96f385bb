from tests.http.service import MODEL_KEY, expect, refusal
from tests.http.streaming import event_in, watching


def test_closing_the_stream_loses_no_image(client, images, new_tenant):
    images.is_holding = True
    payload = {"provider": "leonardo", "prompt": "A kettle", "params": {"num_images": 2}}
    id = client.start_job("media_generation", payload)
    with watching(client, id) as stream:
        assert event_in(stream.through("job_progress")[-1])["data"]["message"] == "Generating"
    content = f"/api/artifacts/{id}/content"
    refusal(404, client.get(content))

    images.is_holding = False

    assert client.finished(id)["status"] == "completed"
    [order] = images.orders
    first, second = client.get(content), client.get(content, params={"image": 2})
    assert (first.content, second.content) == (order.content(1), order.content(2))
    assert first.headers["content-type"] == "image/png"
    assert first.headers["x-content-type-options"] == "nosniff"
    assert client.read(f"/api/jobs/{id}")["usage"]["cost"] == 0.5
    assert order.headers["Authorization"] == f"Bearer {MODEL_KEY}"
    assert [
        (MODEL_KEY in str(d.headers), d.raw_path.partition("?")[2]) for d in images.downloads
    ] == [(False, "signature=a%2Fb%7E")] * 2
    refusal(404, client.get(content, params={"image": 3}))
    refusal(404, new_tenant().get(content))
    expect(204, client.delete(f"/api/runs/{id}"))
    refusal(404, client.get(content))


def test_an_unknown_provider_is_refused_with_those_that_exist(client):
    body = {"type": "media_generation", "payload": {"provider": "dall", "prompt": "A kettle"}}

    assert 'Use "leonardo"' in refusal(422, client.post("/api/jobs", json=body))["message"]
