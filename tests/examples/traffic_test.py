"""traffic_test.py [PROGRAM LOG]: checks examples/traffic against a plain count, on LOG too if given."""

import collections
import datetime
import json
import pathlib
import re
import signal
import subprocess
import sys
import tempfile
import unittest

PROGRAM = sys.argv[1] if len(sys.argv) > 1 else "examples/traffic"
REAL_LOGS = sys.argv[2:]
LINE = re.compile(r'\S+ \S+ \S+ \[([^]]+)\] "\S+ (.+?)(?: HTTP/\S*)?" \d{3} (\d+|-)(?: |$)')
Rows = dict[tuple[str, str], list[int]]


def line(clock: str, path: str, size: str = "10", zone: str = "+0000") -> str:
    return f'::1 - - [17/May/2015:{clock} {zone}] "GET {path} HTTP/1.1" 200 {size} "-" "curl"\n'


def plain_count(logs: list[str], window: int, rule: str, behind: int) -> tuple[Rows, int]:
    rows: Rows = collections.defaultdict(lambda: [0, 0])
    late = 0
    for log in logs:
        latest = 0
        for found in filter(None, map(LINE.match, pathlib.Path(log).read_text().splitlines())):
            time = int(datetime.datetime.strptime(found[1], "%d/%b/%Y:%H:%M:%S %z").timestamp())
            latest = max(latest, time)
            last = time if rule == "lateness" else time - time % window + window - 1
            if last < latest - behind:
                late += 1
                continue
            start = datetime.datetime.fromtimestamp(time - time % window, datetime.timezone.utc)
            row = rows[start.strftime("%Y-%m-%dT%H:%M:%SZ"), found[2]]
            row[0] += 1
            row[1] += 0 if found[3] == "-" else int(found[3])
    return rows, late


def traffic(*arguments: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run([PROGRAM, *arguments], capture_output=True, text=True, check=False)


class Traffic(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = pathlib.Path(self.enterContext(tempfile.TemporaryDirectory()))

    def log(self, name: str, text: str) -> str:
        (self.folder / name).write_text(text, encoding="latin-1")
        return str(self.folder / name)

    def test_it_agrees_with_a_plain_count(self) -> None:
        def lines(count: int) -> str:
            seconds = (max(0, i * 3000 // count - i * 7 % 40) for i in range(count))
            return "".join(line(f"10:{s // 60:02}:{s % 60:02}", f"/{s % 13}") for s in seconds)

        made = [self.log("dense", lines(9000)), self.log("sparse", lines(900))]
        for logs in filter(None, (made, REAL_LOGS)):
            for threads, window, rule, behind in (
                (1, 60, "lateness", 60),
                (2, 60, "lateness", 60),
                (7, 300, "lateness", 600),
                (2, 300, "disorder", 10),
            ):
                done = traffic(
                    f"--threads={threads}", f"--window={window}", f"--{rule}={behind}", *logs
                )
                rows = [json.loads(row) for row in done.stdout.splitlines()]
                expected, late = plain_count(logs, window, rule, behind)
                self.assertEqual((done.returncode, len(rows)), (0, len(expected)))
                self.assertTrue(
                    late == 0 or (rule == "disorder" and f" {late} late" in done.stderr)
                )
                found = {(r["start"], r["path"]): [r["requests"], r["bytes"]] for r in rows}
                self.assertEqual(found, expected)
                self.assertEqual([r["start"] for r in rows], sorted(r["start"] for r in rows))

    def test_zones_sizes_and_odd_paths(self) -> None:
        text = line("22:05:01", "/", "1234", "+0200") + line("20:05:59", "/", "-")
        text += line("20:06:00", '/\\"\xff')
        self.assertEqual(
            traffic(self.log("log", text)).stdout.splitlines(),
            [
                '{"start":"2015-05-17T20:05:00Z","path":"/","requests":2,"bytes":1234}',
                r'{"start":"2015-05-17T20:06:00Z","path":"/\\\"\\xff","requests":1,"bytes":10}',
            ],
        )

    def test_what_is_left_out_is_counted(self) -> None:
        text = 3 * line("10:10:00", "/") + "nonsense\n\n" + line("25:00:00", "/")
        done = traffic(self.log("log", text + line("10:00:00", "/")))
        self.assertIn("2 malformed and 1 late", done.stderr)
        done = traffic(self.log("log", text.replace("\n", "\r")))
        self.assertEqual((done.stdout, "1 malformed" in done.stderr), ("", True))

    def test_a_log_with_no_good_line_fails_and_shows_the_first(self) -> None:
        done = traffic("--threads=7", self.log("log", "\nfirst\x1b\n" + 5000 * "other\n"))
        self.assertEqual(done.returncode, 1)
        self.assertIn("The first is: first\\x1b\n", done.stderr)
        self.assertEqual(traffic(self.log("log", "\n")).returncode, 0)

    def test_other_words_may_come_before_the_time(self) -> None:
        starts = ("example.org:443 ::1 - -", "10.0.0.1, 10.0.0.2 - -", "::1 - Ada [the] Countess")
        text = "".join(line("10:00:00", "/").replace("::1 - -", start) for start in starts)
        done = traffic(self.log("log", text))
        self.assertEqual((json.loads(done.stdout)["requests"], done.stderr), (3, ""))

    def test_mistakes_are_named(self) -> None:
        log = self.log("log", line("10:00:00", "/"))
        for arguments, cause in (
            (["absent"], "absent"),
            (["--window=0", log], "--window"),
            (["--disorder=5", "--lateness=5", log], "not both"),
            (["--threads=-1", log], "threads"),
            ([f"--output={log}", log], "overwrite"),
            (["--output=/dev/full", log], "/dev/full"),
        ):
            done = traffic(*arguments)
            self.assertEqual(done.returncode, 1)
            self.assertIn(cause, done.stderr)

    def test_it_follows_until_a_signal_and_then_finishes(self) -> None:
        log = self.log("log", 3 * line("10:00:00", "/a") + line("10:05:00", "/b"))
        with subprocess.Popen([PROGRAM, "--follow", log], stdout=subprocess.PIPE) as running:
            assert running.stdout is not None
            self.assertIn(b'"/a","requests":3', running.stdout.readline())
            running.send_signal(signal.SIGTERM)
            self.assertIn(b'"/b"', running.stdout.read())
        self.assertEqual(running.returncode, 0)

    def test_quiet_logs_do_not_hold_the_last_window_back(self) -> None:
        logs = [self.log("log", line("10:00:59", "/a")), self.log("empty", "")]
        command = [PROGRAM, "--follow", "--disorder=0", "--quiet=1", *logs]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as running:
            assert running.stdout is not None
            self.assertIn(b'"/a","requests":1', running.stdout.readline())
            running.send_signal(signal.SIGTERM)
        self.assertEqual(running.returncode, 0)


if __name__ == "__main__":
    unittest.main(argv=sys.argv[:1])
