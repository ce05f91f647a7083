"""examples/grpc_host: a reply, an error, and a cancellation that reaches the server's fibre."""

import subprocess
import unittest


class Grpc(unittest.TestCase):
    def test_calls_end_in_each_way(self) -> None:
        printed = subprocess.check_output(["examples/grpc_host"], text=True, timeout=60)
        self.assertEqual(
            printed.splitlines(),
            [
                "praw",
                "UNIMPLEMENTED: no method /demo/Other",
                "DEADLINE_EXCEEDED: weft: the scope timed out",
                "OK",
            ],
        )


if __name__ == "__main__":
    unittest.main()
