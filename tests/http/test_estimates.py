from tests.http.service import expect, refusal, run_body
from tests.recipes import MAP_REDUCE, documents, each, recipe


def test_an_estimate_starts_nothing_and_sees_only_its_own_project(new_tenant, server):
    owner, stranger = new_tenant(), new_tenant()
    body = run_body(documents(8), MAP_REDUCE, cache=True)

    def calls(client):
        return expect(200, client.post("/api/estimates", json=body))["calls"]

    assert calls(owner) == 10
    assert (server.calls, owner.read_all("/api/runs")) == ([], [])
    owner.finished(expect(202, owner.post("/api/runs", json=body))["id"])
    assert (calls(owner), calls(stranger), len(server.calls)) == (0, 10, 10)


def test_an_upload_can_be_estimated(client):
    upload = client.post("/api/uploads?filename=rows.csv", content=b"text\none\ntwo\n")
    body = run_body({"upload_id": expect(201, upload)["upload_id"]})

    assert expect(200, client.post("/api/estimates", json=body))["input_tokens"] == 16


def test_it_is_refused_for_the_same_faults_as_a_run(client):
    faulty = run_body(documents(1), recipe(each(prompt="{{ params.tone }}")))
    for body in (faulty, run_body(documents(1), models=["openai/gpt-4o"])):
        errors = [refusal(422, client.post(p, json=body)) for p in ("/api/estimates", "/api/runs")]
        assert errors[0] == errors[1]


def test_an_estimate_without_end_is_cut_short(another_api):
    steps = [each(f"n{n}" if n else "document", f"n{n + 1}", samples=100) for n in range(6)]
    with another_api(FANFOLD_MAX_ESTIMATE_SECONDS=0.2).client() as client:
        for _ in range(3):  # more than may run at once, so each must have given its turn back
            answer = client.post("/api/estimates", json=run_body(documents(1), recipe(*steps)))
            assert refusal(413, answer)["details"] == {"max_seconds": 0.2}
