"""The dashboard: one page that polls the HTTP API, and the routes that only it needs."""

from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import BaseRoute, Route

from topostream.core.errors import InputError
from topostream.server.dashboard.assets import page as page
from topostream.server.dashboard.model import drawn_model
from topostream.server.dashboard.placement import StreamLayout
from topostream.views.coherence import coherence

if TYPE_CHECKING:
    from topostream.server.streams import Streams


def routes(streams: "Streams") -> list[BaseRoute]:
    """The page's route, and those of a stream's layout, model and evidence."""
    placements: WeakKeyDictionary[object, StreamLayout] = WeakKeyDictionary()

    def index(_: Request) -> Response:
        return page()

    def positions(request: Request) -> Response:
        stream = streams.get(request.path_params["name"])
        placement, topology = placements.setdefault(stream, StreamLayout()), stream.latest
        network = drawn_model(stream.monitor.grid, stream.monitor.switched, topology)
        placed = placement.update(topology, list(stream.history), stream.coordinates, network)
        return JSONResponse(placed._asdict() | {"in_spectrum": topology.spectrum.channels if topology.spectrum else []})

    def model(request: Request) -> Response:
        stream = streams.get(request.path_params["name"])
        network = drawn_model(stream.monitor.grid, stream.monitor.switched, stream.latest)
        return JSONResponse({"model": network and network.to_dict()})

    def evidence(request: Request) -> Response:
        topology = streams.get(request.path_params["name"]).latest
        if not {"source", "target"} <= request.query_params.keys():
            raise InputError("Name the two nodes: evidence?source=NODE&target=NODE.")
        if topology.spectrum is None:
            raise InputError(
                "The stream has no spectrum now. One comes with its next graph, unless that rests on currents or meter "
                "readings."
            )
        return JSONResponse(
            coherence(topology, request.query_params["source"], request.query_params["target"]).to_dict()
        )

    return [
        Route("/", index),
        Route("/api/streams/{name:path}/positions", positions),
        Route("/api/streams/{name:path}/model", model),
        Route("/api/streams/{name:path}/evidence", evidence),
    ]
