"""Each promise of the server, against one that the test starts on loopback."""

import asyncio
import http.client
import json
import socket
import sys
import threading
import time
import webbrowser
from pathlib import Path

import pytest
from tornado.httpclient import HTTPClientError, HTTPRequest
from tornado.websocket import websocket_connect

import lvsim
from lvsim.io import builtin
from lvsim.studies.explore import study

SLOW = {"size": 1e4, "engine": "ssa", "runs": 10**7, "t_end": 5}  # hours


class Client:
    def __init__(self, server, **headers):
        self.loop, self.turn = asyncio.new_event_loop(), 0
        address = server.address.replace("http", "ws", 1).replace("/?", "/line?")

        async def connect():
            return await websocket_connect(HTTPRequest(address, headers=headers))

        self.line = self.loop.run_until_complete(connect())

    def send(self, action, given=None):
        async def write():
            request = {"do": action, "with": given, "turn": self.turn}
            await self.line.write_message(json.dumps(request))

        self.turn += action in ("start", "open", "edit", "set", "reset")
        self.loop.run_until_complete(write())
        return self

    def hear(self, kind):
        """The next news of this kind, or of this part of the view, in this turn."""

        async def read():
            while True:
                news = json.loads(await asyncio.wait_for(self.line.read_message(), 120))
                news |= news.get("view", {})
                if news.get("turn", self.turn) == self.turn:
                    if news.get(kind):
                        return news[kind]
                    assert "failure" not in news, news

        return self.loop.run_until_complete(read())

    def close(self):
        async def close():
            self.line.close()
            await asyncio.sleep(0.05)

        self.loop.run_until_complete(close())


def get(server, path, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", server.port)
    connection.request("GET", path, headers=headers)
    response = connection.getresponse()
    return response.status, response.read()


@pytest.mark.parametrize("path", ["/", "/page.js", "/bokeh.min.js", "/line", "/saved/0", "/else"])
def test_every_request_needs_the_token_and_the_servers_own_names(serve, path):
    server, other = serve(), serve()
    own = f"{path}?token={server.token}"
    assert get(server, own)[0] == {"/line": 400, "/saved/0": 404, "/else": 404}.get(path, 200)
    assert get(server, own, Host=f"localhost:{server.port}")[0] != 403
    for query in ("", "?token=", "?token=%C3%A9%FF", f"?token={other.token}"):
        assert get(server, path + query)[0] == 403
    for host in ("example.test", f"example.test:{server.port}", f"127.0.0.1:{other.port}"):
        assert get(server, own, Host=host)[0] == 403
        assert get(server, own, Origin=f"http://{host}")[0] == 403
    assert get(server, own, Origin="null")[0] == 403


def test_a_foreign_page_gets_no_line(serve):
    server = serve()
    with pytest.raises(HTTPClientError, match="403"):
        Client(server, Origin="http://example.test")
    assert not server.lines


def test_no_file_can_be_named(serve):
    secret = Path("secret.csv").absolute()
    secret.write_text("t,rain\n0,31337\n100,31337\n")
    Path("own.toml").write_text(builtin.text("textbook"))
    server = serve(runs=10)
    client, named = Client(server), f'{{ file = "{secret.as_posix()}" }}'
    texts = [
        f"{builtin.text('founders')}\n[inputs]\nrain = {named}",
        f"{builtin.text('rescue')}\n[space.parameters]\nK = {named}",
    ]
    Path("reads.toml").write_text(texts[0])
    assert lvsim.load("reads.toml").inputs["rain"].values[0] == 31337
    for text in texts:
        assert "file" in (problem := client.send("edit", text).hear("failure"))
        assert "31337" not in problem
    assert "not a scenario" in client.send("open", "own.toml").hear("failure")
    client.send("open", "rescue")
    assert "no slider" in client.send("set", {"inputs": {"a": {"file": "x"}}}).hear("failure")
    for path in ("/secret.csv", "/../study.py", "/%2e%2e/page.py", "/files.py"):
        assert get(server, f"{path}?token={server.token}")[0] == 404
    client.send("edit", 'title = "../../x"\nmodel = "goodwin"').send("save", "scenario")
    assert client.hear("saved")["path"] == str(Path("reports/rescue-explore.toml"))


def test_the_limits_hold_and_the_page_goes_on(serve):
    client = Client(serve("textbook", runs=10, t_end=1))
    assert "2 MB" in client.send("edit", "#" * 2_000_001).hear("failure")
    client.send("edit", builtin.text("textbook") + "points = 10000000")
    assert "the limit is 2e8" in client.hear("failure")
    client.send("edit", builtin.text("textbook"))
    assert "t_end" in client.send("set", {"run.t_end": ""}).hear("failure")
    assert client.send("nonsense").hear("mishap")
    assert "10 runs" in client.send("reset").hear("verdict")["answer"]


def is_busy():
    began = time.process_time()
    time.sleep(0.5)
    return time.process_time() - began > 0.05


def comes_to_rest():
    """An earlier test may have left a compile going. The job here would take hours."""
    return any(not is_busy() for _ in range(120))


def test_a_costly_job_asks_first_and_ends_with_its_tab(serve):
    server = serve("textbook", **SLOW)
    client = Client(server).send("start")
    assert client.hear("question").startswith("Making 10,000,000 runs may take about")
    assert comes_to_rest()
    client.send("go")
    while not client.hear("progress")["done"]:
        pass
    assert is_busy()
    client.close()
    assert comes_to_rest()
    assert not server.lines


def test_two_tabs_do_not_disturb_each_other(serve):
    server = serve("textbook", runs=2000, t_end=4, seed=1)
    one, other = Client(server), Client(server)
    one.send("set", {"run.size": 3})
    other.send("set", {"parameters.alpha": 2}).send("edit", "broken").hear("failure")
    other.close()
    while "--no-ladder" in (line := one.hear("command")["line"]):
        pass
    assert line == "lvsim compare textbook --t-end 4 --size 3 --runs 2000 --seed 1"
    assert Client(server).send("start").hear("scenario")["text"] == builtin.text("textbook")


def test_it_listens_on_loopback_and_says_so_when_no_browser_opens(monkeypatch, capsys):
    class Listening(lvsim.Monitor):
        def warn(self, message):
            heard.append(message)
            self.cancel()

    heard, places, create = [], [], socket.create_server
    monkeypatch.setattr(webbrowser, "open", lambda _: False)
    monkeypatch.setattr(socket, "create_server", lambda at: places.append(at) or create(at))
    (limit := threading.Timer(60, (monitor := Listening()).cancel)).start()
    with pytest.raises(lvsim.Cancelled):
        lvsim.explore(monitor=monitor)
    limit.cancel()
    assert places == [("127.0.0.1", 0)]
    [address], [message] = capsys.readouterr().out.splitlines(), heard
    assert address.startswith("http://127.0.0.1:")
    assert "Paste the address" in message


def test_a_port_in_use_and_a_missing_extra_get_one_line(cli, monkeypatch):
    with socket.create_server((study.LOOPBACK, 0)) as taken:
        endings = {"another --port": cli("explore", "--port", taken.getsockname()[1])}
    endings["up to 65535"] = cli("explore", "--port", 70000)
    monkeypatch.setitem(sys.modules, "bokeh", None)
    endings['pip install ".[explore]"'] = cli("explore")
    for way_on, done in endings.items():
        assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
        assert way_on in done.stderr
