"""A scoring service on loopback that is slow, limits its rate and drops connections."""

import asyncio
import collections
import contextlib
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from selecting.toy import simulator


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        service, (name, seed) = self.server, self.path[1:].split("/")
        with service.lock:
            now, request = time.monotonic(), (name, int(seed))
            service.requests[request] += 1
            if service.requests[request] == 1 and service.requests.total() % 7 == 0:
                service.dropped += 1
                return
            if is_refused := sum(now - then < 0.05 for then in service.accepted) >= 5:
                service.refused += 1
            else:
                service.accepted.append(now)
                service.busy += 1
                service.most_busy = max(service.most_busy, service.busy)
        if is_refused:
            return self.send_error(429)
        time.sleep(0.03)
        with service.lock:
            service.busy -= 1
            service.answered.append(request)
        self.send_response(200)
        self.end_headers()
        self.wfile.write(repr(simulator(*request)).encode())

    def log_message(self, *arguments):
        pass


class Service(ThreadingHTTPServer):
    request_queue_size = 64

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.lock, self.requests = threading.Lock(), collections.Counter()
        self.accepted, self.answered = [], []
        self.dropped = self.refused = self.busy = self.most_busy = 0

    async def score(self, name, seed):
        """The client."""
        reader, writer = await asyncio.open_connection(*self.server_address)
        with contextlib.closing(writer):
            writer.write(f"GET /{name}/{seed} HTTP/1.0\r\n\r\n".encode())
            head, _, body = (await reader.read()).partition(b"\r\n\r\n")
        if b" 200 " not in head:
            raise ConnectionError(head[:12].decode() or "no answer")
        return float(body)


@contextlib.contextmanager
def serving():
    with Service() as service:
        threading.Thread(target=service.serve_forever, args=(0.01,), daemon=True).start()
        yield service
        service.shutdown()
