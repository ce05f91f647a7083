"""heads_test.py [PROGRAM GRAMMAR...]

examples/heads over loopback: with a small grammar of the same rules, or with the published ones.
"""

import pathlib
import re
import socket
import subprocess
import sys
import tempfile
import unittest

SMALL = """
request-line = method SP request-target SP %s"HTTP/1.1"
method = 1*ALPHA
request-target = "/" *VCHAR
field-line = field-name ":" *(SP / VCHAR)
field-name = 1*(ALPHA / "-")
"""
GOOD = b"GET /a?b=1 HTTP/1.1\r\nHost: x\r\nAccept: */*\r\n\r\nHEAD / HTTP/1.1\r\n\r\n"
ANSWERS = [b"GET /a?b=1 Host Accept", b"HEAD /"]


class Heads(unittest.TestCase):
    def setUp(self) -> None:
        small = pathlib.Path(self.enterContext(tempfile.TemporaryDirectory())) / "small.abnf"
        small.write_text(SMALL, encoding="utf-8")
        command = sys.argv[1:] or ["examples/heads", str(small)]
        server = self.enterContext(subprocess.Popen(command, stdout=subprocess.PIPE))
        self.addCleanup(server.kill)
        assert server.stdout is not None
        self.port = int(server.stdout.readline().split(b":")[1])

    def ask(self, sent: bytes, step: int) -> list[bytes]:
        with socket.create_connection(("127.0.0.1", self.port), timeout=60) as client:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for start in range(0, len(sent), step):
                client.sendall(sent[start : start + step])
            client.shutdown(socket.SHUT_WR)
            return re.findall(rb"\r\n\r\n(.*)\n", client.makefile("rb").read())

    def test_the_answers_do_not_depend_on_how_the_bytes_are_split(self) -> None:
        for step in (1, 7, 100_000):
            self.assertEqual(self.ask(GOOD * 20, step), ANSWERS * 20)

    def test_a_bad_head_is_refused_after_the_good_ones_are_answered(self) -> None:
        for bad, cause in (
            (b"GET  ", b'after 4 bytes of it, expected .* found " "'),
            (b"GET / HT", b"found end of input"),
            (b"GET /" + b"a" * 8188, b"over the limit of 8192"),
        ):
            for _ in range(20):
                *answers, refusal = self.ask(GOOD + bad, 100_000)
                self.assertEqual(answers, ANSWERS)
                self.assertRegex(refusal, b"starts at byte %d: .*%s" % (len(GOOD), cause))


if __name__ == "__main__":
    unittest.main(argv=sys.argv[:1])
