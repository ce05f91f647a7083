"""The gdb script, ThreadSanitizer's view of fibres, and the Asio example."""

import os
import re
import subprocess
import tempfile
import unittest

PATIENT = "tests/hosts/patient"
SANITIZED = bool(re.search(rb"__[at]san_init", subprocess.check_output(["nm", PATIENT])))
HAS_TSAN = subprocess.run([PATIENT, "sanitizer"], check=False).returncode == 0


def gdb(commands: list[str], *files: str) -> str:
    script = ["source tools/gdb/weft.py", *commands]
    flags = [flag for command in script for flag in ("-ex", command)]
    return subprocess.run(
        ["gdb", "-nx", "-batch", "-iex", "set debuginfod enabled off", *flags, *files],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        check=False,
    ).stdout


class Tools(unittest.TestCase):
    def check_session(self, said: str) -> None:
        for pattern in (
            r'fibre \d "clerk" of pool "shop", spawned at \S*patient.cc:\d+, waits to read',
            r"waits to lock a mutex",
            r"waits for a timer",
            r"runs on LWP \d+\n  #0 .*stumble.*\n  #1 .*runner.* at \S*patient.cc:\d+\n"
            r"fibre \d .*waits for its scope\n  #0 .*shop",
            r"#0 .*take_order.* at \S*patient.cc:15\n  #1 .*clerk.* at \S*patient.cc:19",
            r"no fibre is called nobody",
        ):
            self.assertRegex(said, pattern)

    def test_gdb_shows_fibres_live_and_in_a_core_file(self) -> None:
        look = ["weft fibres", "weft stack", "weft stack clerk", "weft stack nobody"]
        core = self.enterContext(tempfile.TemporaryDirectory()) + "/core"
        # A sanitizer's core file would hold terabytes of shadow memory.
        save = [] if SANITIZED else [f"generate-core-file {core}"]
        self.check_session(gdb(["run crash", *look, *save], PATIENT))
        if save:
            self.check_session(gdb(look, PATIENT, core))
        self.assertIn("run the program", gdb(look, PATIENT))

    def test_a_race_between_fibres_is_found_on_every_run_and_only_when_asked(self) -> None:
        for fault, asked in [("race", "1")] * 5 + [("race", "0"), ("locked", "1")]:
            done = subprocess.run(
                [PATIENT, fault],
                env={**os.environ, "WEFT_TSAN_FIBRES": asked},
                capture_output=True,
                text=True,
                check=False,
            )
            if HAS_TSAN and (fault, asked) == ("race", "1"):
                self.assertRegex(done.stderr, r"(?s)data race.*deposit.*Previous write.*deposit")
            else:
                self.assertEqual((done.stdout, done.stderr), ("OK 2\n", ""))

    def test_asio_example(self) -> None:
        self.assertEqual(
            subprocess.check_output(["examples/asio_host"], text=True, timeout=60),
            "WARP WEFT\nDEADLINE_EXCEEDED: weft: the scope timed out\n",
        )


if __name__ == "__main__":
    unittest.main()
