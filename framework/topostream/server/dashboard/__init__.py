"""The dashboard: one page that polls the HTTP API, and the two routes that only it needs."""

from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import BaseRoute, Route

from topostream.core.errors import InputError
from topostream.server.dashboard.assets import page as page
from topostream.server.dashboard.placement import Placement
from topostream.views.coherence import coherence

if TYPE_CHECKING:
    from topostream.server.streams import Streams


def routes(streams: "Streams") -> list[BaseRoute]:
    placements: WeakKeyDictionary[object, Placement] = WeakKeyDictionary()

    def index(_: Request) -> Response:
        return page()

    def positions(request: Request) -> Response:
        stream = streams.get(request.path_params["name"])
        placement = placements.setdefault(stream, Placement())
        points, warnings = placement.update(stream.latest, list(stream.history), stream.coordinates)
        return JSONResponse({"positions": points, "warnings": warnings})

    def evidence(request: Request) -> Response:
        topology = streams.get(request.path_params["name"]).latest
        if not {"source", "target"} <= request.query_params.keys():
            raise InputError("Name the two nodes: evidence?source=NODE&target=NODE.")
        if topology.spectrum is None:
            raise InputError("There is no evidence yet; it comes with the stream's next graph.")
        return JSONResponse(
            coherence(topology, request.query_params["source"], request.query_params["target"]).to_dict()
        )

    return [
        Route("/", index),
        Route("/api/streams/{name:path}/positions", positions),
        Route("/api/streams/{name:path}/evidence", evidence),
    ]
