"""Serve the page on loopback, and only to whoever has its token."""

import importlib.util
import secrets
import sys
import tempfile
import threading
import webbrowser
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from socketserver import TCPServer
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import msgspec

from sephil.core.errors import InputError
from sephil.intake.system import system
from sephil.storage.case import Case
from sephil.ui.view.answers import Answers, Interpretation, Move, Question

LOOPBACK = "127.0.0.1"
OWN_NAMES = (LOOPBACK, "localhost", "[::1]")  # with any port, since a tunnel may change it
STATIC = Path(__file__).parent / "static"
BOKEH_SCRIPTS = ("bokeh.min.js", "bokeh-api.min.js")
TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}
END_S = 0.1  # within which the server sees that it is to end
MOST_BYTES = 65_536  # of a request's body
HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src data:; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
REDIRECT = '<!doctype html><meta http-equiv="refresh" content="0; url={0}"><a href="{0}">sephil</a>'
REFUSAL = "Open the whole address that sephil printed, on its machine or through an ssh tunnel."


def bokeh_folder() -> Path:
    """Only its scripts are used, so it is never imported."""
    if not (found := importlib.util.find_spec("bokeh")) or not found.origin:
        raise InputError("The view needs the package bokeh. Install it: pip install -e '.[view]'")
    return Path(found.origin).parent / "server" / "static" / "js"


class ViewServer(ThreadingHTTPServer):
    allow_reuse_address = system.reuses_ports
    answers: Answers

    def __init__(self, port: int, negative_up: bool) -> None:
        self.token = secrets.token_urlsafe(24)
        self.files = {path.name: path for path in STATIC.iterdir()}
        self.files |= {name: bokeh_folder() / name for name in BOKEH_SCRIPTS}
        self._negative_up = negative_up
        try:
            super().__init__((LOOPBACK, port), Handler)
        except OSError as error:
            raise InputError(
                f"Cannot serve on port {port}: {error.strerror}. Choose another with --port."
            ) from None

    @property
    def address(self) -> str:
        return f"http://{LOOPBACK}:{self.server_address[1]}/?token={self.token}"

    @contextmanager
    def showing(self, case: Case) -> Iterator[None]:
        self.answers = Answers(case, self._negative_up)
        threading.Thread(target=self.serve_forever, args=[END_S]).start()
        try:
            yield
        finally:
            self.shutdown()

    @contextmanager
    def opened_in_browser(self) -> Iterator[None]:
        """Any account can read a command line, so the browser is given a private file instead.

        Without a desktop, Python would start a text browser in the terminal.
        """
        with tempfile.TemporaryDirectory(prefix="sephil-") as folder:
            page = Path(folder, "view.html")
            page.write_text(REDIRECT.format(self.address), "utf-8")
            if system.has_desktop:
                threading.Thread(target=webbrowser.open, args=[page.as_uri()], daemon=True).start()
            yield

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # HTTPServer's would ask a name server

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # a page was closed
            super().handle_error(request, client_address)


class Handler(BaseHTTPRequestHandler):
    server: ViewServer
    timeout = 30
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        self._handle()

    def do_POST(self) -> None:
        self._handle()

    def log_message(self, format: str, *args: Any) -> None:
        """A log would hold the token."""

    def _handle(self) -> None:
        url = urlsplit(self.path)
        name = url.path.removeprefix("/") or "index.html"
        query = dict(parse_qsl(url.query))
        try:
            if not self._is_allowed(query.pop("token", "")):
                self._send(REFUSAL.encode(), "text/plain", HTTPStatus.FORBIDDEN)
            elif self.command == "GET" and name in self.server.files:
                self._send_file(self.server.files[name])
            else:
                self._send(msgspec.json.encode(self._answer(name, query)), "application/json")
        except (InputError, msgspec.MsgspecError) as error:
            self._send(str(error).encode(errors="replace"), "text/plain", HTTPStatus.BAD_REQUEST)

    def _is_allowed(self, token: str) -> bool:
        """Another site's page has its own name in Host, or in Origin."""
        host = self.headers.get("Host", "")
        name = host.rpartition(":")[0] if host.rpartition(":")[2].isdigit() else host
        is_own = name in OWN_NAMES and self.headers.get("Origin") in (None, f"http://{host}")
        return is_own and secrets.compare_digest(token.encode(), self.server.token.encode())

    def _answer(self, name: str, query: dict[str, str]) -> Any:
        answers = self.server.answers
        length = self.headers.get("Content-Length", "")
        if self.command == "GET" and name in answers.QUICK + answers.SLOW:
            return answers.to(name, msgspec.convert(query, Question, strict=False))
        if name not in ("correct", "interpret"):
            raise InputError("The view does not know that request.")
        if not (length.isdecimal() and len(length) < 10 and int(length) <= MOST_BYTES):
            raise InputError(
                f"The view takes at most {MOST_BYTES} bytes at once. Shorten the text."
            )
        body = self.rfile.read(int(length))
        if name == "correct":
            return answers.to_move(msgspec.json.decode(body, type=Move))
        return answers.to_interpretation(msgspec.json.decode(body, type=Interpretation))

    def _send_file(self, path: Path) -> None:
        content = path.read_bytes()
        if path.suffix == ".html":
            content = content.replace(b"$TOKEN", self.server.token.encode())
        self._send(content, TYPES[path.suffix])

    def _send(self, content: bytes, kind: str, status: HTTPStatus = HTTPStatus.OK) -> None:
        self.send_response(status)
        own = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(content))}
        for name, value in (HEADERS | own).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)
