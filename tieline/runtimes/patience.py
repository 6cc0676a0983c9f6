"""How long to wait for an agent before it is taken for hung."""

from collections import Counter

START_UP_SECONDS = 180.0
"""For a new process to load its libraries and its data on a busy machine."""
_LEAST_SECONDS = 30.0
_TIMES_THE_SLOWEST = 20.0
"""By default. One solve can be many times harder than all before it."""
_RESTARTS = 3
"""For one request, before the coordinator gives the agent up."""


class Patience:
    """An agent that was taken for hung may only have been slow, so each try gets longer."""

    def __init__(self, timeout: float | None) -> None:
        self._timeout = timeout
        self._slowest = 0.0
        self._hangs: Counter[str] = Counter()
        self._unanswered: dict[str, bytes] = {}

    @property
    def start_up(self) -> float:
        return max(self._timeout or 0, START_UP_SECONDS)

    def seconds(self, name: str) -> float:
        if self._timeout is None:
            usual, growth = max(_LEAST_SECONDS, _TIMES_THE_SLOWEST * self._slowest), 4.0
        else:
            # A reply that has once overrun the timeout, and yet come, shows what to expect.
            usual = max(self._timeout, 2 * self._slowest * (self._slowest > self._timeout))
            growth = max(2.0, (_LEAST_SECONDS / usual) ** (1 / _RESTARTS))
        return float(usual * growth ** min(self._hangs[name], _RESTARTS))

    def hung(self, name: str, request: bytes) -> None:
        self._hangs[name] += 1
        self._unanswered.setdefault(name, request)

    def answered(self, name: str, request: bytes, seconds: float) -> None:
        self._slowest = max(self._slowest, seconds)
        if self._unanswered.get(name) == request:
            del self._unanswered[name], self._hangs[name]
