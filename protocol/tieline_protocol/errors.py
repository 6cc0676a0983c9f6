"""The errors that every party raises."""


class TielineError(Exception):
    """A failure whose message is written for the user."""


class InputError(TielineError, ValueError):
    """A case, file or option that cannot be used. The message names the place and the cause."""


class ProtocolError(TielineError):
    """Bytes that are not a valid message, or a message that does not fit its request."""


class SolverError(TielineError):
    """No solver could settle a problem either way."""
