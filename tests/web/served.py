"""A real desk on loopback, in a thread of this process, so that a test can move its clock."""

import hashlib
import re
import shutil
import socket
import threading
from contextlib import closing, contextmanager
from dataclasses import dataclass
from html import unescape
from html.parser import HTMLParser
from pathlib import Path

import httpx
import uvicorn

from sunbid.services.backup import ACCOUNTS_FILE
from sunbid.web.accounts import Accounts
from sunbid.web.app import make_app
from sunbid.web.desk import Desk
from sunbid.web.sites import Sites
from tests.services.live import D2, eve

TOKEN = "a-long-shared-token-for-the-tests"
PASSWORD = "correct horse battery"
PLANT = "/api/v1/sites/plant"


@dataclass
class Served:
    url: str
    desk: Desk
    app: object
    folder: Path
    api: httpx.Client
    """With the shared token, which is an admin's."""

    def client(self, token=None):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        return httpx.Client(base_url=self.url, headers=headers, timeout=180, trust_env=False)

    def with_role(self, role, site=None):
        asked = {"name": f"{role} {site}", "role": role, "site": site}
        return self.client(self.api.post("/api/v1/tokens", json=asked).json()["secret"])

    def logged_in(self, name="olha", role="admin", sites=None):
        person = self.client()
        code = self.desk.accounts.invite(name, role, sites)
        fields = {"invitation": code, "password": PASSWORD, "password_again": PASSWORD}
        assert post_form(person, "/login", fields, page="/login").status_code == 303
        return person

    def fingerprint(self):
        """Of every file of the sites."""
        files = [file for file in self.folder.rglob("*") if file.is_file() and ACCOUNTS_FILE not in file.name]
        return {file: hashlib.sha256(file.read_bytes()).hexdigest() for file in files}


def post_form(client, action, fields, page="/log", files=None):
    """With the token that the page holds, as a browser would."""
    token = re.search(r'name="csrf" value="([^"]+)"', client.get(page).text)[1]
    return client.post(action, data={"csrf": token, **fields}, files=files)


class _Forms(HTMLParser):
    """The fields of each form on a page, as a browser would send them."""

    def __init__(self, html):
        super().__init__()
        self.forms, self._select = [], None
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        if tag == "form":
            self.forms.append((given["action"], {}))
        elif tag == "select":
            self._select = given["name"]
        elif tag == "option" and self._select and ("selected" in given or self._select not in self.forms[-1][1]):
            self.forms[-1][1][self._select] = given["value"]
        elif tag == "input" and (given["type"] != "checkbox" or "checked" in given):
            self.forms[-1][1][given["name"]] = given.get("value", "on")

    def handle_endtag(self, tag):
        if tag == "select":
            self._select = None


@dataclass
class Tab:
    """A page that stays open, as in a browser's tab."""

    client: httpx.Client
    html: str

    @classmethod
    def open(cls, client, address):
        return cls(client, client.get(address, follow_redirects=True).text)

    def fields(self, action, nth=0):
        return [fields for address, fields in _Forms(self.html).forms if address.endswith(action)][nth]

    def send(self, action, nth=0, **typed):
        """Type into the form whose action ends so, send it, and return the page that follows."""
        address, fields = [form for form in _Forms(self.html).forms if form[0].endswith(action)][nth]
        return Tab(self.client, self.client.post(address, data=fields | typed, follow_redirects=True).text)

    def drop(self, action, name, content):
        """Send a file with the form whose action ends so."""
        address, fields = next(form for form in _Forms(self.html).forms if form[0].endswith(action))
        reply = self.client.post(address, data=fields, files={"files": (name, content)}, follow_redirects=True)
        return Tab(self.client, reply.text)

    def ask(self, nth=0, **typed):
        """Type into the page's nth form that only asks, and return the page that follows."""
        address, fields = [form for form in _Forms(self.html).forms if "csrf" not in form[1]][nth]
        return Tab(self.client, self.client.get(address, params=fields | typed, follow_redirects=True).text)

    def confirm(self, **typed):
        """Send the page's last form that changes something."""
        address, fields = [form for form in _Forms(self.html).forms if "csrf" in form[1]][-1]
        return Tab(self.client, self.client.post(address, data=fields | typed, follow_redirects=True).text)

    @property
    def text(self):
        return " ".join(unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", self.html, flags=re.DOTALL)).split())

    @property
    def marked(self):
        return re.findall(r'name="([^"]+)"[^>]* aria-invalid', self.html)


@contextmanager
def serving(folder, now=None, public_url="", **sites):
    """Each site is copied from the folder given for it. None names a folder that is not there yet."""
    for name, source in sites.items():
        if source:
            shutil.copytree(source, folder / name)
    paths = [folder / name for name in sites]
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        closing(Accounts(paths[0] / ACCOUNTS_FILE)) as accounts,
        closing(Desk(Sites(paths), accounts, now or eve(D2, "10:30"), public_url)) as desk,
    ):
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        app = make_app(desk, TOKEN)
        server = uvicorn.Server(uvicorn.Config(app, log_level="error", ws="none", timeout_graceful_shutdown=1))
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        served = Served(f"http://127.0.0.1:{listener.getsockname()[1]}", desk, app, folder, None)
        try:
            with served.client(TOKEN) as served.api:
                yield served
        finally:
            server.should_exit = True
            thread.join()
