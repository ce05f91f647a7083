"""kills_test.py [PROGRAM]: examples/traffic is killed 200 times, and writes what an unbroken run does."""

import collections
import os
import pathlib
import random
import shutil
import subprocess
import sys
import tempfile
import time
import unittest
from collections.abc import Callable

PROGRAM = os.path.abspath(sys.argv[1] if len(sys.argv) > 1 else "examples/traffic")


def log_text(first: int, count: int, rng: random.Random) -> str:
    def line(index: int) -> str:
        second = max(0, index // 8 - rng.randrange(70))
        clock = f"{second // 3600:02}:{second // 60 % 60:02}:{second % 60:02}"
        request = f"GET /{rng.randrange(40)} HTTP/1.1"
        return f'::1 - - [17/May/2015:{clock} +0000] "{request}" 200 {index} "-" "{"x" * 700}"\n'

    return "".join(map(line, range(first, first + count)))


class Kills(unittest.TestCase):
    def setUp(self) -> None:
        self.addCleanup(os.chdir, os.getcwd())
        os.chdir(self.enterContext(tempfile.TemporaryDirectory()))
        seed = random.randrange(1 << 32)
        print("seed", seed)
        self.rng = random.Random(seed)
        self.kills: collections.Counter[str] = collections.Counter()

    def rows(self, path: str) -> list[str]:
        return sorted(pathlib.Path(path).read_text(encoding="utf-8").splitlines())

    def unbroken(self, *logs: str) -> list[str]:
        subprocess.run([PROGRAM, "--output=unbroken", *logs], check=True, capture_output=True)
        return self.rows("unbroken")

    def start(self, *arguments: str) -> "subprocess.Popen[str]":
        flags = ["--state=state", "--checkpoint_ms=1", "--output=out"]
        threads = f"--threads={1 + sum(self.kills.values()) % 4}"
        command = [PROGRAM, *flags, threads, *arguments]
        return subprocess.Popen(command, stderr=subprocess.PIPE, text=True)

    def run_and_kill(self, *arguments: str) -> bool:
        """Gives true if the job finished first."""

        def recovering() -> bool:
            locks = pathlib.Path("/proc/locks").read_text(encoding="utf-8")
            return f" {process.pid} " in locks

        def saving() -> bool:
            return os.path.exists("state/checkpoint-unfinished")

        def await_moment(moment: Callable[[], bool], limit: float) -> bool:
            end = time.monotonic() + limit
            while not moment():
                if process.poll() is not None or time.monotonic() > end:
                    return False
                time.sleep(0)
            return True

        torn_before = saving()
        with self.start(*arguments) as process:
            kind = self.rng.choice(["recovery", "checkpoint", "random", "random"])
            await_moment(recovering, 10)
            if kind != "recovery":
                await_moment(lambda: False, self.rng.expovariate(1 / 0.04))
            if kind == "checkpoint":
                await_moment(saving, 0.1)
            process.kill()
            errors = process.communicate()[1]
        self.assertIn(process.returncode, (0, -9), errors)
        self.assertNotIn("weft:", errors)
        if process.returncode != 0:
            missed = kind == "checkpoint" and (torn_before or not saving())
            self.kills["random" if missed else kind] += 1
        return process.returncode == 0

    def finish(self, *logs: str) -> None:
        with self.start(*logs) as process:
            errors = process.communicate()[1]
        self.assertEqual(process.returncode, 0, errors)

    def test_whole_logs(self) -> None:
        pathlib.Path("a").write_text(log_text(0, 9000, self.rng), encoding="utf-8")
        pathlib.Path("b").write_text(log_text(3000, 3000, self.rng), encoding="utf-8")
        expected = self.unbroken("a", "b")
        while sum(self.kills.values()) < 100:
            shutil.rmtree("state", ignore_errors=True)
            any(self.run_and_kill("a", "b") for _ in range(25))
            self.finish("a", "b")
            self.assertEqual(self.rows("out"), expected)
        print(self.kills)

    def test_a_log_that_grows_and_is_rotated(self) -> None:
        whole = log_text(0, 12, self.rng)
        pathlib.Path("log").write_text(whole, encoding="utf-8")
        with self.start("--follow", "log") as process:
            while not os.path.exists("out"):
                self.assertIsNone(process.poll())
            process.kill()
        while sum(self.kills.values()) < 100:
            if self.rng.randrange(10) == 0:
                os.rename("log", f"log-{20260000 + len(whole)}")
            text = log_text(whole.count("\n"), self.rng.randrange(1, 80), self.rng)
            whole += text
            cut = self.rng.randrange(len(text))
            with open("log", "a", encoding="utf-8") as log:
                print(text[:cut], end="", file=log, flush=True)
                self.run_and_kill("--follow", "log")
                log.write(text[cut:])
        # Lines from much later close every window.
        ending = log_text(whole.count("\n") + 4000, 1, self.rng)
        pathlib.Path("whole").write_text(whole, encoding="utf-8")
        expected = self.unbroken("whole")
        with open("log", "a", encoding="utf-8") as log:
            log.write(ending)
        with self.start("--follow", "log") as process:
            limit = time.monotonic() + 100
            while self.rows("out") != expected and time.monotonic() < limit:
                time.sleep(0.05)
            process.terminate()
            process.communicate()
        self.assertEqual((process.returncode, self.rows("out")), (0, expected))
        print(self.kills)


if __name__ == "__main__":
    unittest.main(argv=sys.argv[:1])
