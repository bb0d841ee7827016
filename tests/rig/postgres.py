"""PostgreSQL and PgBouncer. As a program, it runs a command with ANTEROOM_TEST_POSTGRES set to a fresh server."""

import itertools
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from rig.process import Process, free_port, tool

# Neither runs as root.
USER = "nobody" if os.getuid() == 0 else None


class Postgres:
    def __init__(self, *settings: str) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="anteroom-postgres-"))
        self.port = free_port()
        self.settings = ["listen_addresses=127.0.0.1", "unix_socket_directories=", "max_connections=300", *settings]
        self._numbers = itertools.count()
        self._poolers: list[Process] = []
        self.give(self.folder)
        command = [
            tool("initdb"),
            "--no-sync",
            "-U",
            "postgres",
            "-A",
            "trust",
            "-E",
            "UTF8",
            "--locale=C",
            "-D",
            "data",
        ]
        subprocess.run(command, cwd=self.folder, user=USER, check=True, capture_output=True)
        self.start()

    def give(self, path: Path) -> None:
        """Makes `path` the server's own."""
        if USER:
            shutil.chown(path, USER)

    def start(self) -> None:
        options = [f"--{setting}" for setting in self.settings]
        command = [tool("postgres"), "-D", "data", "-p", str(self.port), *options]
        self.process = Process(command, self.folder / "postgres.log", user=USER)
        ready = [tool("pg_isready"), "-q", "-h", "127.0.0.1", "-p", str(self.port)]
        self.process.wait_until(lambda: subprocess.run(ready).returncode == 0)

    def stop(self) -> None:
        """Without a checkpoint, so that the next start is a recovery from a crash."""
        self.process.stop(signal.SIGQUIT)

    def url(self, database: str = "postgres") -> str:
        return f"postgres://postgres@127.0.0.1:{self.port}/{database}"

    def new_database(self) -> str:
        name = f"anteroom_{next(self._numbers)}"
        query(self.url(), f"CREATE DATABASE {name}")
        return self.url(name)

    def pooler(self) -> int:
        """The port of a new PgBouncer in transaction mode."""
        port = free_port()
        (self.folder / "users.txt").write_text('"postgres" ""\n')
        (self.folder / f"{port}.ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={self.port}\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\n"
            "unix_socket_dir =\nauth_type = trust\nauth_file = users.txt\npool_mode = transaction\ndefault_pool_size = 5\n"
            "server_login_retry = 1\nserver_round_robin = 1\n"
        )
        self._poolers.append(
            Process([tool("pgbouncer"), f"{port}.ini"], self.folder / "pgbouncer.log", user=USER).wait_for_port(port)
        )
        return port

    def close(self) -> None:
        for pooler in self._poolers:
            pooler.kill()
        self.stop()
        shutil.rmtree(self.folder, ignore_errors=True)


def query(url: str, sql: str) -> list[list[str]]:
    done = subprocess.run(
        [tool("psql"), url, "-qAtX", "-v", "ON_ERROR_STOP=1"], input=sql, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return [line.split("|") for line in done.stdout.splitlines()]


if __name__ == "__main__":
    server = Postgres()
    try:
        sys.exit(subprocess.run(sys.argv[1:], env={**os.environ, "ANTEROOM_TEST_POSTGRES": server.url()}).returncode)
    finally:
        server.close()
