"""sqlite_test.py [PROGRAM]: examples/to_sqlite is killed 100 times, and stores each line once."""

import contextlib
import os
import pathlib
import random
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
import unittest

PROGRAM = os.path.abspath(sys.argv[1] if len(sys.argv) > 1 else "examples/to_sqlite")
SINK = pathlib.Path("examples/sqlite_sink.h").resolve()
COMMAND = [PROGRAM, "in", "lines.db", "state", "1"]


class Sqlite(unittest.TestCase):
    def setUp(self) -> None:
        self.addCleanup(os.chdir, os.getcwd())
        os.chdir(self.enterContext(tempfile.TemporaryDirectory()))
        os.mkdir("in")
        self.lines: list[tuple[str, int, str]] = []
        for name in ("in/a", "in/b", "in/c"):
            own = [(name, number, f"'{name}'; {number}") for number in range(1, 20_001)]
            pathlib.Path(name).write_text("".join(f"{it[2]}\n" for it in own), encoding="utf-8")
            self.lines += own

    def rows(self) -> list[tuple[str, int, str]]:
        with contextlib.closing(sqlite3.connect("lines.db")) as database:
            tables = database.execute("SELECT name FROM sqlite_master").fetchall()
            if ("lines",) not in tables:
                return []
            return database.execute("SELECT * FROM lines ORDER BY rowid").fetchall()

    def run_and_kill(self, rng: random.Random) -> bool:
        """Gives false if the job finished first. Half of the kills aim at a transaction."""
        with subprocess.Popen(COMMAND, stderr=subprocess.PIPE, text=True) as process:
            before = os.listdir("state") if os.path.exists("state") else []
            aims = rng.randrange(2) == 0

            def has_come() -> bool:
                if aims:
                    return os.path.exists("lines.db-journal")
                return os.path.exists("state") and os.listdir("state") != before

            while process.poll() is None and not has_come():
                time.sleep(0)
            time.sleep(rng.expovariate(1 / 0.005))
            process.kill()
            errors = process.communicate()[1]
        self.assertIn((process.returncode, errors), [(0, ""), (-9, "")])
        return process.returncode != 0

    def test_kills(self) -> None:
        seed = random.randrange(1 << 32)
        print("seed", seed)
        rng = random.Random(seed)
        kills = 0
        while kills < 100:
            shutil.rmtree("state", ignore_errors=True)
            pathlib.Path("lines.db").unlink(missing_ok=True)
            while kills < 100 and self.run_and_kill(rng):
                kills += 1
                rows = self.rows()
                self.assertTrue(rows == self.lines[: len(rows)])
            subprocess.run(COMMAND, check=True)
            self.assertTrue(self.rows() == self.lines)

    def test_the_sink_is_short_and_uses_only_public_headers(self) -> None:
        text = SINK.read_text(encoding="utf-8")
        self.assertLess(text.count("\n"), 100)
        self.assertNotIn("internal", text)
        self.assertNotIn("runtime/", text)


if __name__ == "__main__":
    unittest.main(argv=sys.argv[:1])
