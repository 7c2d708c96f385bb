"""Leonardo, a Midjourney proxy, OpenAI's images and their file host, on one loopback port."""

import base64
from dataclasses import dataclass

from aiohttp import web
from openai.types import ImagesResponse

from fanfold.providers.media.registry import provider_class
from fanfold.providers.media.settings import MediaSettings
from tests.loopback import LoopbackServer

PREFIXES = {"leonardo": "/api/rest/v1", "midjourney": "/mj", "openai": "/v1"}


def picture(label):
    """It starts as a PNG does, which is all that Fanfold looks at."""
    return b"\x89PNG\r\n\x1a\n" + str(label).encode()


@dataclass
class Order:
    id: str
    path: str
    body: dict
    headers: dict
    state: str = "pending"
    polls: int = 0

    def content(self, number=1):
        return picture(f"{self.id}-{number}")


class ImageServer(LoopbackServer):
    def __init__(self):
        self.orders = []
        """Those that were accepted, and so paid for."""
        self.downloads = []
        self.is_holding = False
        """Orders stay pending."""
        self.outcome = "done"
        """Or "failed", or "forgotten"."""
        self.replies = {"order": [], "poll": [], "file": []}
        """Each is given once, in place of the usual answer."""
        self.file_host = None
        self.most_pending = 0

    def url(self, provider):
        return self.origin + PREFIXES[provider]

    def settings(self, provider, **fields):
        usual = {
            "name": provider,
            "provider": provider,
            "base_url": self.url(provider),
            "model": "painter",
            "max_concurrency": provider_class(provider).concurrency,
            "poll_seconds": 0.02,
        }
        return MediaSettings(**usual | fields)

    def reply(self, stage, status, body=None, times=1, headers=None):
        """A body that is not bytes is sent as JSON."""
        self.replies[stage] += [(status, body, headers)] * times

    async def _start(self):
        app = web.Application(middlewares=[self._set_replies])
        for path in ("generations", "variations/upscale"):
            app.router.add_post(f"/api/rest/v1/{path}", self._leonardo_order)
        app.router.add_get("/api/rest/v1/{kind:generations|variations}/{id}", self._leonardo_poll)
        app.router.add_post("/mj/submit/{action:imagine|change}", self._midjourney_order)
        app.router.add_get("/mj/task/{id}/fetch", self._midjourney_poll)
        app.router.add_post("/v1/images/{action:generations|edits}", self._openai_order)
        app.router.add_get("/files/endless", self._endless_file)
        app.router.add_get("/files/{name}", self._file)
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.05)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0).start()
        self.port = self._runner.addresses[0][1]
        self.origin = f"http://127.0.0.1:{self.port}"

    @web.middleware
    async def _set_replies(self, request, handler):
        stage = "order" if request.method == "POST" else "poll"
        if request.path.startswith("/files/"):
            stage = "file"
            self.downloads.append(request)
        if not self.replies[stage]:
            return await handler(request)
        status, body, headers = self.replies[stage].pop(0)
        if body is None or isinstance(body, bytes):
            return web.Response(status=status, body=body, headers=headers)
        return web.json_response(body, status=status, headers=headers)

    def _accept(self, request, body):
        order = Order(f"{self.port}o{len(self.orders)}", request.path, body, request.headers)
        self.orders.append(order)
        pending = sum(order.state == "pending" for order in self.orders)
        self.most_pending = max(self.most_pending, pending)
        return order

    def _look_up(self, request):
        [order] = [order for order in self.orders if order.id == request.match_info["id"]]
        order.polls += 1
        if order.polls > 1 and not self.is_holding:
            order.state = self.outcome
        return order

    def _link(self, order, number=1):
        return f"{self.file_host or self.origin}/files/{order.id}-{number}?signature=a%2Fb%7E"

    async def _leonardo_order(self, request):
        order = self._accept(request, await request.json())
        if "upscale" in order.path:
            return web.json_response({"sdUpscaleJob": {"id": order.id, "apiCreditCost": 5}})
        return web.json_response({"sdGenerationJob": {"generationId": order.id}})

    async def _leonardo_poll(self, request):
        order = self._look_up(request)
        status = {"pending": "PENDING", "done": "COMPLETE", "failed": "FAILED"}.get(order.state)
        if request.match_info["kind"] == "variations":
            jobs = [{"id": order.id, "status": status, "url": self._link(order)}] if status else []
            return web.json_response({"generated_image_variation_generic": jobs})
        count = order.body.get("num_images", 4) if order.state == "done" else 0
        made = [{"id": f"{order.id}-{n}", "url": self._link(order, n)} for n in range(1, count + 1)]
        job = {"status": status, "generated_images": made} if status else None
        return web.json_response({"generations_by_pk": job})

    async def _midjourney_order(self, request):
        order = self._accept(request, await request.json())
        return web.json_response({"code": 22, "description": "Queued", "result": order.id})

    async def _midjourney_poll(self, request):
        order = self._look_up(request)
        task = {
            "pending": {
                "status": "IN_PROGRESS",
                "progress": "40%",
                "imageUrl": self._link(order, 0),
            },
            "done": {"status": "SUCCESS", "progress": "100%", "imageUrl": self._link(order)},
            "failed": {"status": "FAILURE", "failReason": "The task timed out"},
        }.get(order.state)
        return web.json_response(task) if task else web.Response()

    async def _openai_order(self, request):
        if request.match_info["action"] == "edits":
            form = await request.post()
            body = {**form, "image": form["image"].file.read()}
        else:
            body = await request.json()
        order = self._accept(request, body)
        order.state, numbers = "done", range(1, int(body.get("n", 1)) + 1)
        data = [{"b64_json": base64.b64encode(order.content(n)).decode()} for n in numbers]
        if self.file_host:
            data = [{"url": self._link(order, n)} for n in numbers]
        reply = {"created": 1, "data": data}
        ImagesResponse.model_validate(reply, strict=True)
        return web.json_response(reply)

    async def _file(self, request):
        # The type is wrong on purpose: only the content may decide.
        return web.Response(body=picture(request.match_info["name"]), content_type="text/html")

    async def _endless_file(self, request):
        """As far as a client with a small limit can tell. It states no length."""
        response = web.StreamResponse()
        await response.prepare(request)
        for _ in range(100):
            await response.write(picture("x" * 1000))
        return response
