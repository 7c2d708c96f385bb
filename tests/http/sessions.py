"""Short ways to use a session's routes, and a model that follows a script."""

from tests.http.service import expect
from tests.model_server import Reply, Use
from tests.recipes import each, recipe
from tests.waiting import until

PROCESS = {"name": "once", "stages": [{"slug": "only", "recipe": recipe(each("prompt"))}]}


class Session:
    def __init__(self, client, project_id=None, **fields):
        self.client = client
        self.project_id = project_id or client.project_id
        body = {"models": ["m"], "prompt": "Plan a picnic."} | fields
        self.id = expect(201, client.post(f"/api/projects/{self.project_id}/sessions", json=body))[
            "id"
        ]
        self.path = f"/api/sessions/{self.id}"

    def post(self, action, **body):
        return self.client.post(f"{self.path}/{action}", json=body or None)

    def read(self):
        return self.client.read(self.path)

    def generate(self):
        """Returns the stage, once its run has ended."""
        self.client.finished(expect(202, self.post("generate-contributions"))["id"])
        return self.read()["stages"][-1]

    def feed_back(self, feedback="", **more):
        return expect(200, self.post("submit-stage-responses", feedback=feedback, **more))

    def send(self, text="Go on.", **more):
        return expect(202, self.post("messages", text=text, **more))["id"]

    def ask(self, text="Go on.", **more):
        """Returns the agent's job, once it has ended."""
        return self.job(self.send(text, **more))

    def job(self, id):
        return self.client.read(f"/api/jobs/{self.client.finished(id)['id']}")

    def suggest(self):
        return expect(202, self.post("suggested-reply/jobs"))

    def entries(self, *types):
        found = self.client.read_all(f"{self.path}/transcript", limit=7)
        return [entry for entry in found if entry["type"] in types or not types]

    def settled(self):
        """Its transcript, once no entry is a placeholder."""
        until(lambda: all(entry["status"] != "pending" for entry in self.entries()))
        return self.entries()

    def documents(self):
        return {
            document["name"]: self.client.read(f"/api/artifacts/{document['artifact_id']}")["text"]
            for document in self.read()["documents"]
        }


def kind(call):
    """Whose call it is."""
    system = call.messages[0]["content"] if call.messages[0]["role"] == "system" else ""
    starts = {"You help": "agent", "You draft": "suggestion", "You explain": "explanation"}
    return next((name for start, name in starts.items() if system.startswith(start)), "other")


def calls_of(server, wanted):
    return [call for call in server.calls if kind(call) == wanted]


def turn_of(call):
    """From 0, counted since the last message of the user's."""
    roles = [message["role"] for message in call.messages]
    return roles[::-1][: roles[::-1].index("user")].count("assistant")


def using(*uses, text=None):
    return Reply(text, tool_calls=[Use(name, arguments) for name, arguments in uses])


def write(text, name="plan.md"):
    return "write_document", {"name": name, "text": text}


def edit(old, new, name="plan.md"):
    return "edit_document", {"name": name, "old": old, "new": new}


def script(*turns, explanation="It changes the plan.", suggestion="Add a rain plan."):
    """Each part is an answer, or a function of the call. After its turns the agent says "Done."."""

    def respond(call):
        by_kind = {"explanation": explanation, "suggestion": suggestion, "other": "Noted."}
        answer = by_kind.get(kind(call)) or [*turns, "Done."][min(turn_of(call), len(turns))]
        return answer(call) if callable(answer) else answer

    return respond


def held(latch, answer):
    async def respond(_):
        await latch.wait()
        return answer

    return respond
