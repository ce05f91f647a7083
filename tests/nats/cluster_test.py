"""cluster_test.py [PROGRAM]: one flow in several processes, on a cluster of three servers.

Workers are added, killed, paused and stopped, the streams' leaders are killed, and then every server. The results must be
those of one unbroken run. It prints how long each take-over took.
"""

import collections
import json
import os
import pathlib
import random
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import unittest
from collections.abc import Callable
from typing import Any

PROGRAM = sys.argv[1] if len(sys.argv) > 1 else "examples/totals"
SERVER = shutil.which("nats-server") or "/usr/sbin/nats-server"
GROUPS = 4
STREAMS = ("sales", "totals", "KV_totals")
LEASE = 2
SHOPS = [f"shop{i}" for i in range(24)]


class Cluster:
    def __init__(self, folder: pathlib.Path) -> None:
        # Each port stays bound, though not listening, so that nothing else is given it.
        self.reserved = [socket.socket() for _ in range(6)]
        for each in self.reserved:
            each.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            each.bind(("127.0.0.1", 0))
        ports = [each.getsockname()[1] for each in self.reserved]
        self.ports, self.routes = ports[:3], ports[3:]
        self.url = ",".join(f"nats://127.0.0.1:{port}" for port in self.ports)
        self.folder = folder
        self.servers = [self.start(index) for index in range(3)]

    def start(self, index: int) -> "subprocess.Popen[bytes]":
        urls = [f"nats://127.0.0.1:{port}" for port in self.routes]
        flags = f"-js -a 127.0.0.1 -p {self.ports[index]} -n {index} --cluster_name test".split()
        flags += ["--cluster", urls[index], "--routes", ",".join(urls)]
        flags += ["-sd", f"{self.folder}/{index}", "-l", f"{self.folder}/{index}.log"]
        return subprocess.Popen([SERVER, *flags])

    def close(self) -> None:
        for server in self.servers:
            server.kill()
            server.wait()
        for each in self.reserved:
            each.close()

    def ask(self, what: str) -> Any:
        return self.request(f"$JS.API.{what}")

    def request(self, subject: str, header: str = "") -> Any:
        """Gives an empty reply if no server can answer yet."""
        block = f"NATS/1.0\r\n{header}\r\n\r\n" if header else ""
        verb, sizes = ("HPUB", f"{len(block)} {len(block)}") if header else ("PUB", "0")
        for port in random.sample(self.ports, 3):
            try:
                with socket.create_connection(("127.0.0.1", port), timeout=0.5) as link:
                    request = 'CONNECT {"verbose":false,"headers":true}\r\n'
                    request += f"SUB test.{port} 1\r\n{verb} {subject} test.{port} {sizes}\r\n"
                    link.sendall(f"{request}{block}\r\n".encode())
                    with link.makefile() as lines:
                        return json.loads(next(line for line in lines if line.startswith("{")))
            except (OSError, StopIteration):
                continue
        return {}

    def leader(self, stream: str) -> str | None:
        name: str | None = self.ask(f"STREAM.INFO.{stream}").get("cluster", {}).get("leader")
        return name

    def is_whole(self, stream: str) -> bool:
        replicas = self.ask(f"STREAM.INFO.{stream}").get("cluster", {}).get("replicas", [])
        return len(replicas) == 2 and all(replica["current"] for replica in replicas)


class Worker:
    def __init__(self, command: list[str]) -> None:
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        self.groups: set[str] = set()
        self.reader = threading.Thread(target=self.read)
        self.reader.start()

    def read(self) -> None:
        for line in self.process.stdout or ():
            change, group = line.split()
            self.groups = self.groups | {group} if change == "took" else self.groups - {group}

    def kill(self) -> None:
        with self.process:
            self.process.kill()
            self.reader.join()


class SharedFlow(unittest.TestCase):
    def setUp(self) -> None:
        self.cluster = Cluster(pathlib.Path(self.enterContext(tempfile.TemporaryDirectory())))
        self.addCleanup(self.cluster.close)
        self.command = [PROGRAM, f"--url={self.cluster.url}", "--replicas=3", f"--groups={GROUPS}"]
        self.command += [f"--lease={LEASE}s", "--checkpoint=200ms", "--threads=2"]
        self.totals: collections.Counter[str] = collections.Counter()
        self.clock = 0
        self.workers: list[Worker] = []

    def until(self, what: str, condition: Callable[[], object]) -> None:
        start = time.monotonic()
        while not condition():
            self.assertLess(time.monotonic() - start, 90, what)
            self.assertEqual([w for w in self.workers if w.process.poll() is not None], [], what)
            time.sleep(0.02)
        print(f"{what}: {time.monotonic() - start:.1f} s", flush=True)

    def sales(self, count: int) -> str:
        lines = ""
        for _ in range(count):
            self.clock += 1
            second, shop, amount = self.clock, random.choice(SHOPS), random.randrange(1, 100)
            lines += f"{second} {shop} {amount}\n"
            self.totals[f"{second - second % 60} {shop}"] += amount
        return lines

    def send(self) -> None:
        subprocess.run([*self.command, "send"], input=self.sales(600), text=True, check=True)

    def add_worker(self) -> Worker:
        self.workers.append(Worker([*self.command, "work"]))
        self.addCleanup(self.workers[-1].kill)
        return self.workers[-1]

    def shared_by(self, *workers: Worker) -> Callable[[], bool]:
        every = [str(group) for group in range(GROUPS)]
        return lambda: all(w.groups for w in workers) and every == sorted(
            group for worker in workers for group in worker.groups
        )

    def results(self, name: str) -> list[str]:
        command = [*self.command, f"--name={name}", "--nofollow", "show"]
        done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
        return sorted(done.stdout.splitlines())

    def kill_leader(self, stream: str) -> None:
        self.until("every copy is current", lambda: all(map(self.cluster.is_whole, STREAMS)))
        self.send()
        index = int(self.cluster.ask(f"STREAM.INFO.{stream}")["cluster"]["leader"])
        self.cluster.servers[index].kill()
        self.cluster.servers[index].wait()
        self.until(
            f"the streams have leaders after that of {stream} was killed",
            lambda: all(map(self.cluster.leader, STREAMS)),
        )
        self.send()
        self.cluster.servers[index] = self.cluster.start(index)

    def restart_every_server(self) -> None:
        self.until("every copy is current", lambda: all(map(self.cluster.is_whole, STREAMS)))
        for server in self.cluster.servers:
            server.kill()
            server.wait()
        self.cluster.servers = [self.cluster.start(index) for index in range(3)]
        self.until("the cluster is back", lambda: all(map(self.cluster.is_whole, STREAMS)))
        self.send()

    def make_streams(self) -> None:
        empty = [*self.command, "send"]
        self.until("the cluster is up", lambda: self.cluster.ask("INFO").get("streams") == 0)
        self.until(
            "the streams are made",
            lambda: subprocess.run(empty, input=b"", capture_output=True, check=False).returncode
            == 0,
        )

    def check_results(self) -> list[str]:
        closing = "".join(f"{self.clock + 1000} {shop} 0\n" for shop in SHOPS)
        subprocess.run([*self.command, "send"], input=closing, text=True, check=True)
        expected = sorted(f"{window} {total}" for window, total in self.totals.items())
        self.until("every result", lambda: set(self.results("totals")) >= set(expected))
        self.assertEqual(self.results("totals"), expected)
        return expected

    def test_the_results_are_those_of_an_unbroken_run(self) -> None:
        self.make_streams()
        first = self.add_worker()
        self.send()
        second = self.add_worker()
        self.until("two workers share the groups", self.shared_by(first, second))
        self.send()
        self.workers.remove(first)
        first.kill()
        self.until(f"take-over from a killed worker (lease {LEASE} s)", self.shared_by(second))
        third = self.add_worker()
        self.until("hand-over to a new worker", self.shared_by(second, third))
        self.send()
        os.kill(second.process.pid, signal.SIGSTOP)
        self.until(f"take-over from a paused worker (lease {LEASE} s)", self.shared_by(third))
        self.send()
        os.kill(second.process.pid, signal.SIGCONT)
        self.until("the paused worker has a share again", self.shared_by(second, third))
        self.kill_leader("totals")
        self.kill_leader("sales")
        self.restart_every_server()
        self.workers.remove(third)
        third.process.terminate()
        self.assertEqual(third.process.wait(), 0)
        self.until("hand-over from a worker that stopped", self.shared_by(second))

        expected = self.check_results()
        subprocess.run([*self.command, "--name=unbroken", "--nofollow", "work"], check=True)
        unbroken = [line for line in self.results("unbroken") if not line.endswith(" 0")]
        self.assertEqual(unbroken, expected)

    def test_checkpoints_survive_on_a_server_whose_numbers_have_slipped(self) -> None:
        """For each write that it had refused, a 2.9 server stores one message twice at its start."""
        self.make_streams()
        self.command.append("--checkpoint=10ms")
        first = self.add_worker()
        self.until("a worker has every group", self.shared_by(first))
        self.until("every copy is current", lambda: all(map(self.cluster.is_whole, STREAMS)))
        for _ in range(2):
            refusal = self.cluster.request(
                "$KV.totals.terms", "Nats-Expected-Last-Subject-Sequence: 0"
            )
            self.assertIn("error", refusal)
        time.sleep(LEASE)  # So that the last messages are the worker's beats, which have no ids.
        leaders = [self.cluster.leader(stream) for stream in STREAMS]
        slipped = min((name for name in "012" if name != leaders[-1]), key=leaders.count)
        self.cluster.servers[int(slipped)].kill()
        self.cluster.servers[int(slipped)].wait()
        self.cluster.servers[int(slipped)] = self.cluster.start(int(slipped))
        time.sleep(LEASE)  # Until then, the others may not know that it had gone.
        self.until("the server is back", lambda: all(map(self.cluster.is_whole, STREAMS)))
        sender = self.enterContext(
            subprocess.Popen([*self.command, "send"], stdin=subprocess.PIPE, text=True)
        )

        def has_removed_keys() -> bool:
            print(self.sales(20), end="", file=sender.stdin, flush=True)
            state = self.cluster.ask("STREAM.INFO.KV_totals").get("state", {})
            return bool(state.get("last_seq", 0) > 1000)

        def leads() -> bool:
            leader = self.cluster.leader("KV_totals")
            if leader not in (None, slipped) and self.cluster.is_whole("KV_totals"):
                self.cluster.ask("STREAM.LEADER.STEPDOWN.KV_totals")
            return leader == slipped

        self.until("old checkpoints are removed", has_removed_keys)
        sender.communicate()
        self.assertEqual(sender.returncode, 0)
        self.workers.remove(first)
        first.kill()
        self.until("that server leads the bucket", leads)
        self.add_worker()
        self.check_results()


if __name__ == "__main__":
    unittest.main(argv=sys.argv[:1])
