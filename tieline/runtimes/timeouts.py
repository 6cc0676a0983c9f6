"""Decide how long to wait for an agent before it counts as hung."""

from collections import Counter

START_UP_SECONDS = 180.0
"""Time for a new process to load its libraries and its data on a busy machine."""
SLOWEST_REPLY_FACTOR = 20.0
"""Default timeout as a multiple of the slowest reply: one solve can be far harder than the rest."""
_MIN_SECONDS = 30.0
_MAX_RESTARTS = 3
"""Restarts for one request, after which the coordinator gives up on the agent."""


class Timeouts:
    """Each retry gets a longer timeout, since an agent that seemed hung may only be slow."""

    def __init__(self, timeout: float | None) -> None:
        self.start_up = max(timeout or 0, START_UP_SECONDS)
        self._timeout = timeout
        self._slowest = 0.0
        self._hangs: Counter[str] = Counter()
        self._unanswered: dict[str, bytes] = {}

    def seconds(self, name: str) -> float:
        if self._timeout is None:
            first_try, growth = max(_MIN_SECONDS, SLOWEST_REPLY_FACTOR * self._slowest), 4.0
        else:
            # A reply that once arrived after the timeout shows what to expect.
            first_try = 2 * self._slowest if self._slowest > self._timeout else self._timeout
            growth = max(2.0, (_MIN_SECONDS / first_try) ** (1 / _MAX_RESTARTS))
        return float(first_try * growth ** min(self._hangs[name], _MAX_RESTARTS))

    def hung(self, name: str, request: bytes) -> None:
        self._hangs[name] += 1
        self._unanswered.setdefault(name, request)

    def answered(self, name: str, request: bytes, seconds: float) -> None:
        self._slowest = max(self._slowest, seconds)
        if self._unanswered.get(name) == request:
            del self._unanswered[name], self._hangs[name]
