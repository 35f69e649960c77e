"""TCPCLv4 (RFC 9174), the one session protocol, over any byte stream."""
