"""A TCP proxy that can cut or stall what passes through it."""

import contextlib
import socket
import threading

from rig.process import free_port


class TcpProxy:
    def __init__(self, target_port: int) -> None:
        self.port = free_port()
        self.target_port = target_port
        self.refuses = False
        self._flowing = threading.Event()
        self._flowing.set()
        self._sockets: set[socket.socket] = set()
        self._listener = socket.create_server(("127.0.0.1", self.port))
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                upstream = socket.socket()
                if self.refuses or upstream.connect_ex(("127.0.0.1", self.target_port)):
                    client.close()
                    upstream.close()
                    continue
                for source, sink in ((client, upstream), (upstream, client)):
                    source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._sockets.add(source)
                    threading.Thread(target=self._pump, args=(source, sink), daemon=True).start()

    def _pump(self, source: socket.socket, sink: socket.socket) -> None:
        with contextlib.suppress(OSError):
            while chunk := source.recv(65536):
                self._flowing.wait()
                sink.sendall(chunk)
        self._flowing.wait()
        _hang_up(sink)
        self._sockets.discard(source)
        source.close()

    def stall(self) -> None:
        """Connections stay open, and nothing arrives."""
        self._flowing.clear()

    def cut(self) -> None:
        """Drops every connection, and refuses new ones."""
        self.refuses = True
        for each in list(self._sockets):
            _hang_up(each)

    def heal(self) -> None:
        self.refuses = False
        self._flowing.set()

    def close(self) -> None:
        _hang_up(self._listener)
        self._listener.close()
        self.cut()
        self._flowing.set()


def _hang_up(connection: socket.socket) -> None:
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
