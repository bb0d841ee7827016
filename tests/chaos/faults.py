"""Each fault strikes, lasts while the caller waits, and heals."""

import contextlib
import random
import signal
from collections.abc import Callable, Iterator

from chaos.world import World
from rig.process import Process

Fault = Callable[[World, random.Random], contextlib.AbstractContextManager[None]]


@contextlib.contextmanager
def _paused(process: Process) -> Iterator[None]:
    process.child.send_signal(signal.SIGSTOP)
    yield
    process.child.send_signal(signal.SIGCONT)


@contextlib.contextmanager
def kill_a_gate(world: World, rng: random.Random) -> Iterator[None]:
    gate = rng.choice(world.gates)
    gate.process.kill()
    yield
    gate.start()


@contextlib.contextmanager
def kill_the_operator(world: World, rng: random.Random) -> Iterator[None]:
    world.operator.process.kill()
    yield
    world.operator.start()


def pause_a_gate(world: World, rng: random.Random) -> contextlib.AbstractContextManager[None]:
    return _paused(rng.choice(world.gates).process)


def stop_the_provider(world: World, rng: random.Random) -> contextlib.AbstractContextManager[None]:
    return _paused(world.provider.process)


@contextlib.contextmanager
def restart_the_database(world: World, rng: random.Random) -> Iterator[None]:
    world.postgres.stop()
    yield
    world.postgres.start()


@contextlib.contextmanager
def cut_connections(world: World, rng: random.Random) -> Iterator[None]:
    proxy = rng.choice(world.proxies)
    proxy.cut()
    yield
    proxy.heal()


@contextlib.contextmanager
def stall_connections(world: World, rng: random.Random) -> Iterator[None]:
    proxy = rng.choice(world.proxies)
    proxy.stall()
    yield
    proxy.heal()


@contextlib.contextmanager
def kill_listen(world: World, rng: random.Random) -> Iterator[None]:
    world.stack.sql("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE query LIKE 'LISTEN%'")
    yield


CUTTING_OFF: list[Fault] = [pause_a_gate, restart_the_database, cut_connections, stall_connections]
ALL: list[Fault] = [*CUTTING_OFF, kill_a_gate, kill_the_operator, stop_the_provider, kill_listen]
