"""The Flight and HTTP server."""

from topostream.server.server import Server, serve_recording
from topostream.server.settings import ServerSettings

__all__ = ["Server", "ServerSettings", "serve_recording"]
