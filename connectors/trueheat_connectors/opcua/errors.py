"""What can go wrong with an OPC UA server, each with one line that names cause and place."""


class OpcUaError(Exception):
    """The base of this package's errors."""


class CredentialsError(OpcUaError):
    """A certificate, key or password is unusable, or the server is not to be trusted."""


class ConnectionLostError(OpcUaError):
    """The server cannot be reached, refuses the session, or has stopped answering."""


class MaintenanceError(ConnectionLostError):
    """The server asks its clients to stay away, for `seconds` if it says how long."""

    def __init__(self, message: str, seconds: float | None = None) -> None:
        super().__init__(message)
        self.seconds = seconds


class TagError(OpcUaError):
    """One tag cannot be found, read or written. The connection and the other tags are fine."""


class WithheldError(OpcUaError):
    """A write was called off: the advice has expired, or this connector may no longer write."""


class SpoolError(OpcUaError):
    """The spool on disk is full, or cannot be used."""
