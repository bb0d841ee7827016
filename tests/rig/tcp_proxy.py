"""A TCP proxy that can cut or stall what passes through it."""

import contextlib
import select
import socket
import ssl
import threading

from rig.process import free_port


class TcpProxy:
    """With `tls`, it takes plain connections and makes TLS ones."""

    def __init__(self, target_port: int, tls: ssl.SSLContext | None = None) -> None:
        self.port = free_port()
        self.tls = tls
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
                self._sockets.add(client)
                threading.Thread(target=self._pump, args=(client, upstream), daemon=True).start()

    def _pump(self, client: socket.socket, upstream: socket.socket) -> None:
        with contextlib.suppress(OSError):
            if self.tls:
                upstream = self.tls.wrap_socket(upstream, server_hostname="127.0.0.1")
            for each in (client, upstream):
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while all(
                self._forward(source, client, upstream) for source in select.select([client, upstream], [], [])[0]
            ):
                pass
        self._sockets.discard(client)
        client.close()
        upstream.close()

    def _forward(self, source: socket.socket, client: socket.socket, upstream: socket.socket) -> bool:
        """Returns whether the connection goes on."""
        try:
            # TLS may have sent only its own bookkeeping.
            source.setblocking(False)
            chunk = source.recv(65536)
        except ssl.SSLWantReadError:
            return True
        finally:
            source.setblocking(True)
        self._flowing.wait()
        if not chunk or (source is client and not self.passes(chunk)):
            return False
        (upstream if source is client else client).sendall(chunk)
        return True

    def passes(self, chunk: bytes) -> bool:
        """Sees what clients send. Returning false drops the connection."""
        return True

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
