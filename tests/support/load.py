"""Clients that keep a server busy from another thread."""

import contextlib
import random
import threading
import time
from collections.abc import Callable, Iterator

from support.programs import Client, Server, ServerError


@contextlib.contextmanager
def repeating(server: Server, step: Callable[[Client], object], pause: float = 0.002) -> Iterator[None]:
    """Runs `step` again and again, until the block ends or the server does."""
    done = threading.Event()
    failures: list[BaseException] = []

    def loop() -> None:
        try:
            with contextlib.closing(Client(server.socket)) as client:
                while not done.wait(pause):
                    step(client)
        except ConnectionError:
            pass
        except BaseException as error:
            failures.append(error)

    thread = threading.Thread(target=loop)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
    if failures:
        raise failures[0]


def ask_for_rewrite(client: Client) -> None:
    with contextlib.suppress(ServerError):  # One may be under way.
        client("BGREWRITEAOF")


class TimedCounter:
    """Increments `n`, and notes when each increment was sent and when it was confirmed."""

    def __init__(self) -> None:
        self.times: list[tuple[float, float]] = []

    def __call__(self, client: Client) -> None:
        sent = time.time()
        client("INCR", "n")
        self.times.append((sent, time.time()))

    def right_to_the_second(self, second: int) -> range:
        """The values that it had from the start of that second to its end."""
        least = sum(confirmed < second for _, confirmed in self.times)
        return range(least, sum(sent < second + 1 for sent, _ in self.times) + 1)


def mixed_writes(seed: int) -> Callable[[Client], None]:
    """Every data type, several databases, transactions, scripts, and expiries that are taken back."""
    chance = random.Random(seed)

    def step(client: Client) -> None:
        key, value = chance.randrange(20), chance.randbytes(chance.randrange(80))
        client("SELECT", chance.randrange(4))
        for command in chance.choice([
            [("INCR", "n")],
            [("SET", f"s{key}", value)],
            [("RPUSH", f"l{key}", value), ("LTRIM", f"l{key}", -20, -1)],
            [("SADD", f"e{key}", key, value), ("SPOP", f"e{key}")],
            [("HSET", f"h{key}", chance.randrange(200), value)],
            [("ZINCRBY", f"z{key}", 1.5, chance.randrange(200))],
            [("XADD", f"x{key}", "MAXLEN", 50, "*", "f", value)],
            [("PFADD", f"p{key}", value), ("PUBLISH", "news", value)],
            [("MULTI",), ("INCR", "t"), ("SELECT", 5), ("INCR", "t"), ("EXEC",)],
            [("EVAL", "redis.call('incr', KEYS[1]) redis.call('append', KEYS[2], 'x')", 2, "u", f"a{key}")],
            [("SET", f"v{key}", value, "EX", 30), ("PERSIST", f"v{key}")],
        ]):
            client(*command)

    return step
