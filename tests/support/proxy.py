"""Stands between a server and its replicas, and holds the stream back."""

import contextlib
import queue
import socket
import threading
import time


class StreamProxy:
    """Forwards a loopback port. Only what follows a PSYNC is ever delayed."""

    def __init__(self, target_port: int) -> None:
        self.target_port = target_port
        self.delay = 0.0
        self.flowing = threading.Event()
        self.flowing.set()
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.port = self.listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self) -> None:
        self.flowing.set()
        self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=(self.listener.accept()[0],), daemon=True).start()

    def _serve(self, client: socket.socket) -> None:
        with client, contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", self.target_port)) as server:
            is_stream = threading.Event()
            replies: queue.SimpleQueue[tuple[float, bytes]] = queue.SimpleQueue()
            threading.Thread(target=self._receive, args=(server, replies), daemon=True).start()
            threading.Thread(target=self._deliver, args=(client, replies, is_stream), daemon=True).start()
            while request := client.recv(65536):
                if b"PSYNC" in request:
                    is_stream.set()
                server.sendall(request)
            server.shutdown(socket.SHUT_RDWR)

    @staticmethod
    def _receive(server: socket.socket, replies: queue.SimpleQueue[tuple[float, bytes]]) -> None:
        with contextlib.suppress(OSError):
            while reply := server.recv(65536):
                replies.put((time.time(), reply))
        replies.put((0, b""))

    def _deliver(self, client: socket.socket, replies: queue.SimpleQueue[tuple[float, bytes]], is_stream: threading.Event) -> None:
        with contextlib.suppress(OSError):
            while (reply := replies.get())[1]:
                if is_stream.is_set():
                    time.sleep(max(0, reply[0] + self.delay - time.time()))
                    self.flowing.wait()
                client.sendall(reply[1])
            client.shutdown(socket.SHUT_RDWR)
