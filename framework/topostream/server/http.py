"""The HTTP routes."""

import time
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.applications import Starlette
from starlette.datastructures import Headers
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from topostream.core.errors import InputError
from topostream.server import dashboard
from topostream.server.auth import REFUSAL, is_authorized
from topostream.server.errors import UnavailableError, UnknownStreamError
from topostream.server.metrics import registry_for
from topostream.server.stream import Stream
from topostream.server.streams import Streams


def build_app(streams: Streams, token: str | None) -> ASGIApp:
    registry = registry_for(streams)

    async def healthz(request: Request) -> Response:
        return JSONResponse({"status": "ok"})

    def metrics(request: Request) -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    def listing(request: Request) -> Response:
        return JSONResponse({"streams": [_summary(stream) for stream in streams]})

    def topology(request: Request) -> Response:
        stream = streams.get(request.path_params["name"])
        stream.raise_if_failed()
        return JSONResponse(stream.latest.to_dict())

    def changes(request: Request) -> Response:
        return JSONResponse(streams.get(request.path_params["name"]).timeline())

    routes = [
        Route("/healthz", healthz),
        Route("/metrics", metrics),
        Route("/api/streams", listing),
        Route("/api/streams/{name:path}/topology", topology),
        Route("/api/streams/{name:path}/changes", changes),
        *dashboard.routes(streams),
    ]
    return _guarded(Starlette(routes=routes, exception_handlers={InputError: _refusal}), token)


def _guarded(app: ASGIApp, token: str | None) -> ASGIApp:
    async def guard(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["path"] == "/healthz" or is_authorized(Headers(scope=scope).get("authorization", ""), token):
            return await app(scope, receive, send)
        # The dashboard's page holds no data, and asks for the token.
        response = dashboard.page() if scope["path"] == "/" else JSONResponse({"error": REFUSAL})
        response.status_code = 401
        response.headers["www-authenticate"] = "Bearer"
        return await response(scope, receive, send)

    return guard


def _refusal(request: Request, error: Exception) -> Response:
    status = 404 if isinstance(error, UnknownStreamError) else 503 if isinstance(error, UnavailableError) else 400
    return JSONResponse({"error": str(error)}, status)


def _summary(stream: Stream) -> dict[str, Any]:
    latest = stream.latest
    return {
        "name": stream.name,
        "id": stream.id,
        "status": "failed" if stream.failure else latest.status,
        "samples": stream.monitor.engine.samples,
        "samples_needed": latest.samples_needed,
        "channels": len(latest.nodes) - len(latest.hidden),
        "edges": len(latest.edges),
        "hidden": len(latest.hidden),
        "changes": len(stream.history),
        "updates": stream.monitor.updates,
        "time": latest.time,
        "idle_seconds": round(time.time() - stream.last_row_at, 3),
        "warnings": len(latest.warnings),
        "error": stream.failure or stream.health.trouble,
    }
