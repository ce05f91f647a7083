"""examples/tls_echo against `openssl s_client` and `openssl s_server`, on loopback."""

import re
import subprocess
import unittest
from typing import IO

AUTHORITY = "tests/tls/authority.pem"
VERSIONS = ["-tls1_2", "-tls1_3"]


def pipe(stream: IO[bytes] | None) -> IO[bytes]:
    assert stream is not None
    return stream


class OpenSsl(unittest.TestCase):
    def start(self, *command: str) -> subprocess.Popen[bytes]:
        process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE
        )
        self.enterContext(process)
        self.addCleanup(process.kill)
        return process

    def port_of(self, server: subprocess.Popen[bytes]) -> str:
        for line in pipe(server.stdout):
            if found := re.search(rb"127\.0\.0\.1:(\d+)", line):
                return found[1].decode()
        self.fail(pipe(server.stderr).read())

    def s_server(self, name: str, *flags: str) -> tuple[subprocess.Popen[bytes], list[str]]:
        identity = ["-cert", f"tests/tls/{name}.pem", "-key", f"tests/tls/{name}.key"]
        server = self.start("openssl", "s_server", "-accept", "127.0.0.1:0", *identity, *flags)
        return server, ["examples/tls_echo", "ask", "127.0.0.1", self.port_of(server), AUTHORITY]

    def test_s_client_verifies_our_server_and_is_echoed(self) -> None:
        files = ["tests/tls/server.pem", "tests/tls/server.key"]
        port = self.port_of(self.start("examples/tls_echo", "serve", *files))
        checks = ["-CAfile", AUTHORITY, "-verify_return_error", "-verify_hostname", "localhost"]
        connect = ["openssl", "s_client", "-quiet", "-connect", f"127.0.0.1:{port}"]
        for version in VERSIONS:
            client = self.start(*connect, *checks, version)
            for line in (b"warp\n", b"weft" * 10_000 + b"\n"):
                pipe(client.stdin).write(line)
                pipe(client.stdin).flush()
                self.assertEqual(pipe(client.stdout).readline(), line)
        old = self.start(*connect, "-tls1_1", "-cipher", "DEFAULT@SECLEVEL=0")
        self.assertIn(b"protocol version", old.communicate(timeout=60)[1])

    def test_our_client_talks_to_s_server_to_a_clean_end(self) -> None:
        for version in VERSIONS:
            _, ask = self.s_server("server", "-rev", version)
            done = subprocess.run(ask, input=b"warp\nweft\n", capture_output=True, check=False)
            self.assertEqual((done.stdout, done.stderr, done.returncode), (b"praw\ntfew\n", b"", 0))

    def test_our_client_refuses_a_stranger(self) -> None:
        _, ask = self.s_server("stranger")
        done = subprocess.run(ask, input=b"", capture_output=True, check=False)
        self.assertEqual(done.returncode, 1)
        self.assertRegex(done.stderr, b"UNAUTHENTICATED.*self-signed")

    def test_a_server_that_dies_is_no_clean_end(self) -> None:
        server, ask = self.s_server("server", "-rev")
        client = self.start(*ask)
        pipe(client.stdin).write(b"ab\n")
        pipe(client.stdin).flush()
        self.assertEqual(pipe(client.stdout).readline(), b"ba\n")
        server.kill()
        self.assertEqual(client.wait(60), 1)
        self.assertIn(b"DATA_LOSS", pipe(client.stderr).read())


if __name__ == "__main__":
    unittest.main()
