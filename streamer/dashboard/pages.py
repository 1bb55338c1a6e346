"""The static files. They are looked up by name in a table, so no request becomes a path."""

from functools import cache
from pathlib import Path

from aiohttp import web

_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


@cache
def _files() -> dict[str, tuple[bytes, str]]:
    paths = (Path(__file__).parent / "static").iterdir()
    return {p.name: (p.read_bytes(), _TYPES[p.suffix]) for p in paths if p.suffix in _TYPES}


def page(name: str) -> web.Response:
    if name not in _files():
        raise web.HTTPNotFound
    body, kind = _files()[name]
    return web.Response(body=body, content_type=kind, charset="utf-8")
