"""Failures that are the user's to mend."""


class NodeError(Exception):
    """The message is one line, with the cause and the cure."""


class NotFoundError(NodeError):
    pass


class NoRoomError(NodeError):
    pass


class SealedError(NodeError):
    pass
