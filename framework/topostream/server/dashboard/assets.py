"""Joins the dashboard's files into one page, since a browser sends no bearer token for the files a page links to."""

import json
import secrets
from base64 import b64encode
from functools import cache
from pathlib import Path
from string import Template

from starlette.responses import HTMLResponse, Response

FOLDER = Path(__file__).parent


def page() -> Response:
    """The dashboard's page. It holds no data, so it may be shown to someone who has yet to give the token."""
    nonce = secrets.token_urlsafe()
    policy = (
        f"default-src 'none'; script-src 'nonce-{nonce}'; style-src 'unsafe-inline'; connect-src 'self'; "
        "img-src data:; base-uri 'none'; form-action 'none'"
    )
    html = Template((FOLDER / "index.html").read_text("utf-8")).substitute(
        nonce=nonce, style=(FOLDER / "style.css").read_text("utf-8"), import_map=_import_map()
    )
    return HTMLResponse(html, headers={"content-security-policy": policy, "cache-control": "no-store"})


@cache
def _import_map() -> str:
    """Each module as a data URL, under the name by which the others import it."""
    modules = {f"dashboard/{file.name}": file for file in FOLDER.glob("scripts/*.js")}
    modules["cytoscape"] = FOLDER / "vendor" / "cytoscape.esm.min.mjs"
    encoded = {name: b64encode(file.read_bytes()).decode() for name, file in modules.items()}
    return json.dumps({"imports": {name: f"data:text/javascript;base64,{text}" for name, text in encoded.items()}})
