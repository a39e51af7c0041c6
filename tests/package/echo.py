"""Numbered datagrams that go into an overlay and come back. It needs nothing of the build tree."""

import socket
import threading
import time

INTERVAL = 0.05
MOST = 36000  # half an hour's worth


def datagram(number):
    return number.to_bytes(4, "big") * 300


def serve(address):
    """Answers each datagram with itself, until MOST have come or none does for ten minutes."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        sock.bind(address)
        sock.settimeout(600)
        for _ in range(MOST):
            sock.sendto(*sock.recvfrom(65535))


class Traffic(threading.Thread):
    """Sends steadily from when it is made until end()."""

    def __init__(self, address):
        super().__init__(daemon=True)
        self.address = address
        self.sent = 0
        self.answered = set()
        self.wrong_or_twice = 0
        self.ended = False
        self.start()

    def run(self):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
            while not self.ended and self.sent < MOST:
                sock.sendto(datagram(self.sent), self.address)
                self.sent += 1
                time.sleep(INTERVAL)
                self._take(sock)

    def _take(self, sock):
        while True:
            try:
                data = sock.recv(65535, socket.MSG_DONTWAIT)
            except BlockingIOError:
                return
            number = int.from_bytes(data[:4], "big")
            self.wrong_or_twice += data != datagram(number) or number in self.answered
            self.answered.add(number)

    def wait_flowing(self, timeout=120):
        """Waits until 20 in a row that were sent from now on are back. Returns the next number."""
        start, deadline = self.sent, time.monotonic() + timeout
        while time.monotonic() < deadline:
            top = max(self.answered.copy(), default=0)
            if top >= start + 19 and self.answered >= set(range(top - 19, top)):
                return top + 1
            time.sleep(0.2)
        raise TimeoutError(f"no traffic came back for {timeout} s")

    def lost_since(self, start):
        end = self.wait_flowing()
        return sorted(set(range(start, end)) - self.answered)

    def end(self):
        self.ended = True
        self.join()


if __name__ == "__main__":
    import sys
    serve(("127.0.0.1", int(sys.argv[1])))
