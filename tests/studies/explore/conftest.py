import socket
from contextlib import ExitStack, closing

import pytest

from lvsim.studies.explore.draft import Draft
from lvsim.studies.explore.server import Server
from lvsim.studies.explore.shelf import Shelf


@pytest.fixture
def serve():
    """Start a server of the test's own, on a free port of loopback."""
    with ExitStack() as stack:

        def start(scenario="atto-fox", **changes):
            listener = socket.create_server(("127.0.0.1", 0))
            server = Server(listener, Draft.of(scenario, changes), Shelf(None, False), 1)
            return stack.enter_context(closing(server))

        yield start
