"""The stream server, over loopback. Given a log's path, it also compares the counts with awk's."""

import json
import resource
import signal
import socket
import struct
import subprocess
import sys
import unittest
from typing import Any

SERVER = sys.argv[1] if len(sys.argv) > 1 else "examples/logstats"
LINE = b'127.0.0.1 - - [01/Jan/2020:00:00:00 +0000] "GET /\\"a HTTP/1.1" %d %s "-" "agent \\\\"'


def reply(client: socket.socket) -> Any:
    client.shutdown(socket.SHUT_WR)
    with client, client.makefile("rb") as stream:
        return json.loads(stream.read())


class ServerTest(unittest.TestCase):
    def start(self, *flags: str, descriptors: int = 1024) -> None:
        def limit() -> None:
            resource.setrlimit(resource.RLIMIT_NOFILE, (descriptors, descriptors))

        self.server = subprocess.Popen(
            [SERVER, "--port=0", *flags], stdout=subprocess.PIPE, preexec_fn=limit
        )
        assert self.server.stdout
        self.output = self.server.stdout
        self.addCleanup(self.stop)
        greeting = self.output.readline().decode()
        self.assertRegex(greeting, r"^listening on 127\.0\.0\.1:\d+\n$")
        self.port = int(greeting.split(":")[1])

    def stop(self) -> None:
        self.server.send_signal(signal.SIGTERM)
        self.assertEqual(self.server.wait(60), 0)
        self.output.close()

    def connect(self, data: bytes = b"") -> socket.socket:
        client = socket.create_connection(("127.0.0.1", self.port), timeout=60)
        self.addCleanup(client.close)
        client.sendall(data)
        return client


class Logstats(ServerTest):
    def test_counts_good_bad_and_overlong_lines(self) -> None:
        self.start()
        lines = [
            LINE % (404, b"-"),
            b"",
            b"\r",
            b"\xff junk",
            b"x" * 200_000,
            LINE % (200, b"10") + b"\r",
            LINE % (200, b"9" * 30),
            LINE % (20, b"1"),
            LINE % (200, b"5"),
        ]
        self.assertEqual(
            reply(self.connect(b"\n".join(lines))),
            {"lines": 7, "malformed": 4, "bytes": 15, "status": {"200": 2, "404": 1}},
        )
        self.assertEqual(
            reply(self.connect()), {"lines": 0, "malformed": 0, "bytes": 0, "status": {}}
        )

    def test_windows_cover_all_connections(self) -> None:
        self.start()
        for _ in range(3):
            self.connect(LINE % (200, b"1") + b"\n").close()
        seen = 0
        while seen < 3:
            seen += json.loads(self.output.readline().removeprefix(b"window "))["lines"]
        self.assertEqual(seen, 3)

    def test_bad_and_silent_clients_and_a_closed_output_affect_no_other(self) -> None:
        self.start("--threads=1", "--drain=50ms")
        self.output.close()
        self.silent = self.connect(b"half a line").detach()
        rude = self.connect(b"x\n" * 1000)
        rude.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        rude.close()
        self.assertEqual(reply(self.connect(LINE % (200, b"1")))["bytes"], 1)

    def test_sigterm_lets_a_client_finish(self) -> None:
        self.start("--drain=60s")
        client = self.connect(LINE % (200, b"1") + b"\n")
        self.server.send_signal(signal.SIGTERM)
        client.sendall(LINE % (200, b"2"))
        self.assertEqual(reply(client)["bytes"], 3)
        self.assertEqual(self.server.wait(60), 0)

    def test_running_out_of_descriptors_only_delays(self) -> None:
        self.start(descriptors=32)
        self.assertEqual(reply(self.connect(b"x"))["lines"], 1)
        for client in [self.connect(b"x") for _ in range(60)]:
            self.assertEqual(reply(client)["lines"], 1)


class RealLog(ServerTest):
    def test_agrees_with_awk(self) -> None:
        self.start()
        program = 'NF { n++; bytes += $10; s[$9]++ } END { printf "%d %.0f", n, bytes; for (k in s) printf " %s %d", k, s[k] }'
        lines, size, *pairs = subprocess.check_output(
            ["awk", program, sys.argv[2]], text=True
        ).split()
        statuses = dict(zip(pairs[::2], map(int, pairs[1::2])))
        with open(sys.argv[2], "rb") as log:
            got = reply(self.connect(log.read()))
        self.assertEqual(
            got, {"lines": int(lines), "malformed": 0, "bytes": int(size), "status": statuses}
        )


if __name__ == "__main__":
    unittest.main(argv=[sys.argv[0], "RealLog" if len(sys.argv) > 2 else "Logstats"])
