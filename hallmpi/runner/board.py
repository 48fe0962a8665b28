"""What teams tell each other while they work: the order to stop, and how far they are.

They use small files, because a rank that is deep in a calculation cannot answer a message.
"""

from __future__ import annotations

import contextlib
import time

from ..storage.workspace import Workspace
from .progress import Progress
from .stopping import Alarm


class Board:
    def __init__(self, workspace: Workspace, alarm: Alarm, progress: Progress, team: int, teams: int) -> None:
        self.workspace, self.alarm, self.progress, self.team, self.teams = (workspace, alarm, progress, team, teams)
        self.stopping = self._order_is_due = False
        self.total = (1.0, 0)  # modelled seconds and points, over all teams
        self._own = (0.0, 0)
        self._next_look = self._next_post = 0.0

    def order_stop(self) -> None:
        self.stopping = True
        self._order_is_due = not self.workspace.order_stop()

    def should_stop(self, look: bool = True) -> bool:
        """Only leaders `look` for the order of others, which keeps the load on the file system low."""
        if not self.stopping and self.alarm.reason:
            self.order_stop()
        if time.monotonic() > self._next_look:
            self._next_look = time.monotonic() + 0.2 + self.teams / 200
            if self._order_is_due:
                self.order_stop()
            if look and not self.stopping:
                self.stopping = self.workspace.stop_is_ordered()
        return self.stopping

    def post(self, seconds: float, points: int, force: bool = False) -> None:
        """Record this team's finished work. Team 0 adds up all teams, and shows the sum."""
        self._own = seconds, points
        if not force and time.monotonic() < self._next_post:
            return
        self._next_post = time.monotonic() + 0.5 + self.teams / 20
        if self.team:
            with contextlib.suppress(OSError):
                (self.workspace.scratch / f"progress.{self.team}").write_text(f"{seconds} {points}")
            return
        for team in range(1, self.teams):
            with contextlib.suppress(OSError, ValueError):
                theirs, count = (self.workspace.scratch / f"progress.{team}").read_text().split()
                seconds, points = seconds + float(theirs), points + int(count)
        if points < self.total[1]:
            self.progress.update(min(seconds / self.total[0], 0.999), points, self.total[1])

    def repost(self) -> None:
        self.post(*self._own)
