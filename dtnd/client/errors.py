"""What a call can raise."""


class DtnError(Exception):
    """The node refused a request. The message is one line, with the cause and the cure."""

    def __init__(self, message: str, code: int = 0) -> None:
        super().__init__(message)
        self.code = code


class NotRunningError(DtnError):
    """The daemon cannot be reached, or went away. A request that was under way may or may not have taken effect."""


class NotFoundError(DtnError):
    pass


class NoRoomError(DtnError):
    pass


class SealedError(DtnError):
    """The payload is sealed to other readers."""


BY_CODE = {-32001: NotFoundError, -32002: NoRoomError, -32004: SealedError}
