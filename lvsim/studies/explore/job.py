"""One setting's comparison, on a thread of its own."""

import os
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress

from lvsim import words
from lvsim.errors import Cancelled, explanation
from lvsim.model.scenario import Scenario
from lvsim.monitor import Monitor, cancellable, checkpoint, in_background
from lvsim.studies.compare.stages import Stage, stages
from lvsim.studies.shared.setup import Study

COSTLY = 20.0  # nominal seconds, beyond which a step asks first
Tell = Callable[..., None]  # sends the page its keywords


class Job(Monitor):
    def __init__(self, tell: Tell) -> None:
        self.tell, self.allowed = tell, threading.Event()
        self._spoke = time.monotonic()

    def start(self, scenario: Scenario, threads: int | None, show: Callable[[Stage], None]) -> None:
        @cancellable
        def work(monitor: Monitor) -> None:
            for stage in stages(Study("compare", scenario, {}, monitor, threads)):
                checkpoint()
                show(stage)

        def guarded() -> None:
            try:
                with suppress(Cancelled):
                    work(monitor=self)
            except Exception as error:
                if os.environ.get("LVSIM_TRACEBACK"):
                    traceback.print_exc()
                self.tell(failure=explanation(error))

        in_background(guarded)

    def warn(self, message: str) -> None:
        """The page shows a result's warnings beside it."""

    def progress(self, task: str, done: float) -> None:
        checkpoint()
        if time.monotonic() > self._spoke + 0.1 or not done:
            self._spoke = time.monotonic()
            self.tell(progress={"task": task, "done": done})

    def expect(self, task: str, seconds: float) -> None:
        if seconds > COSTLY:
            self.allowed.clear()
            self.tell(question=f"{task} may take about {words.duration(seconds)}.")
            while not self.allowed.wait(0.1):
                checkpoint()
            self.progress(task, 0.0)
