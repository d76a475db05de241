"""Serves the page to this machine only."""

import secrets
import socket
import threading
import webbrowser
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from bokeh.application import Application
from bokeh.application.handlers import FunctionHandler
from bokeh.document import Document
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from bokeh.settings import settings
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets

from popsim.errors import InputError
from popsim.explore.page import Exploration, Page

LOOPBACK = "127.0.0.1"


def serve(plan: Exploration, port: int, ready: Callable[[str], object]) -> None:
    """Until interrupted. `ready` gets the page's address. Port 0 takes a free one."""
    try:
        sockets = bind_sockets(port, LOOPBACK)
    except OSError as error:
        cause = f"{port} cannot be used ({error.strerror}). Leave the option out to get a free one."
        raise InputError(cause, where="--port") from None
    # Or the second half of each small message waits for the first to be acknowledged.
    sockets[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
    port = sockets[0].getsockname()[1]
    # Other users of a shared machine can reach loopback too, but cannot guess this.
    route = f"/{secrets.token_urlsafe(16)}"
    settings.resources.set_value("server")  # never a CDN, whatever the environment says
    stopping = threading.Event()
    # One thread, since matplotlib's style is global.
    with ThreadPoolExecutor(1) as worker:

        def build(document: Document) -> None:
            Page(plan, worker, stopping, document)

        application = BokehTornado(
            {route: Application(FunctionHandler(build))},
            extra_websocket_origins=[f"{LOOPBACK}:{port}", f"localhost:{port}"],
            use_index=False,
        )
        http = HTTPServer(application)
        http.add_sockets(sockets)
        loop = IOLoop.current()
        BaseServer(loop, application, http).start()
        loop.add_callback(ready, f"http://{LOOPBACK}:{port}{route}")
        try:
            loop.start()
        finally:
            stopping.set()
            http.stop()


def open_browser(address: str) -> None:
    # Some browsers do not return until they are closed, and the page must be served meanwhile.
    threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
