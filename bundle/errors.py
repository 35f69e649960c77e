"""Why a bundle is refused."""

from enum import IntEnum


class Reason(IntEnum):
    """Status report reason codes (RFC 9171 section 6.1.1, RFC 9172 section 7.1)."""

    NONE = 0
    LIFETIME_EXPIRED = 1
    UNIDIRECTIONAL_LINK = 2
    CANCELLED = 3
    DEPLETED_STORAGE = 4
    DESTINATION_UNAVAILABLE = 5
    NO_ROUTE = 6
    NO_TIMELY_CONTACT = 7
    BLOCK_UNINTELLIGIBLE = 8
    HOP_LIMIT_EXCEEDED = 9
    TRAFFIC_PARED = 10
    BLOCK_UNSUPPORTED = 11
    MISSING_SECURITY = 12
    UNKNOWN_SECURITY = 13
    UNEXPECTED_SECURITY = 14
    FAILED_SECURITY = 15
    CONFLICTING_SECURITY = 16


class BundleError(ValueError):
    """Data that cannot be accepted. The message names the cause in one line."""

    def __init__(self, message: str, reason: Reason = Reason.BLOCK_UNINTELLIGIBLE) -> None:
        super().__init__(message)
        self.reason = reason
