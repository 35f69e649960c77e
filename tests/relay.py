"""A stretch of wire between two daemons."""

import socket
import threading
import time


class Wire:
    """A TCP relay on loopback that counts bytes, and can hold them to a rate or record the caller's."""

    def __init__(self, target, rate=None, record=None):
        self.record = record
        self.server, self.rate, self.count = socket.create_server(("127.0.0.1", 0)), rate, 0
        self.address, self.name, self.neighbours = (
            f"127.0.0.1:{self.server.getsockname()[1]}",
            target.name,
            target.neighbours,
        )
        threading.Thread(target=self._accept, args=(int(target.address.split(":")[1]),), daemon=True).start()

    def _accept(self, port):
        while True:
            ends = self.server.accept()[0], socket.create_connection(("127.0.0.1", port))
            for pair in (ends, ends[::-1]):
                pair[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                threading.Thread(
                    target=self._pass, args=(*pair, self.record if pair is ends else None), daemon=True
                ).start()

    def _pass(self, source, sink, record):
        free_at = 0
        try:
            while data := source.recv(min(8192, int((self.rate or 10**6) / 10))):
                self.count += len(data)
                if record is not None:
                    record += data
                if self.rate:
                    free_at = max(free_at, time.monotonic() - 0.005) + len(data) / self.rate
                    time.sleep(max(0, free_at - time.monotonic()))
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)
        except OSError:
            pass
