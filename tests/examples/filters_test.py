"""The examples that read standard input or files, and print."""

import collections
import pathlib
import random
import re
import subprocess
import tempfile
import unittest


def run(program: str, *arguments: str, stdin: bytes = b"") -> subprocess.CompletedProcess[bytes]:
    command = [f"examples/{program}", *arguments]
    return subprocess.run(command, input=stdin, capture_output=True, check=False, timeout=120)


def counted(*texts: bytes, top: int = 20) -> bytes:
    words = [word for text in texts for word in re.findall(rb"[a-z\x80-\xff]+", text.lower())]
    ranked = sorted(collections.Counter(words).items(), key=lambda item: (-item[1], item[0]))
    return b"".join(b"%d %s\n" % (count, word) for word, count in ranked[:top])


class Wordfreq(unittest.TestCase):
    def test_orders_by_count_and_then_by_bytes(self) -> None:
        result = run("wordfreq", stdin="b The the\0é Z it's\r\n42".encode())
        self.assertEqual(result.stdout.decode(), "2 the\n1 b\n1 it\n1 s\n1 z\n1 é\n")

    def test_agrees_with_a_plain_count_across_chunks_and_files(self) -> None:
        chance = random.Random(1)
        texts = [bytes(chance.choices(b"abAB\xe9 \n", k=300_000)), b"x" * 200_000, b"x", b""]
        with tempfile.TemporaryDirectory() as folder:
            paths = [pathlib.Path(folder, str(i)) for i in range(len(texts))]
            for path, text in zip(paths, texts):
                path.write_bytes(text)
            for threads in (1, 4):
                result = run("wordfreq", f"--threads={threads}", "--top=999999", *map(str, paths))
                self.assertEqual(result.stdout, counted(*texts, top=999999))
        self.assertEqual(run("wordfreq", stdin=texts[0]).stdout, counted(texts[0]))

    def test_unicode_words_and_a_warning_of_other_encodings(self) -> None:
        text = "“The warp”, the warp—and Été e\u0301te\u0301 STRASSE straße"
        result = run("wordfreq", "--unicode", stdin=text.encode())
        self.assertEqual(result.stdout.decode(), "2 strasse\n2 the\n2 warp\n2 été\n1 and\n")
        self.assertEqual(result.stderr, b"")
        result = run("wordfreq", stdin="café".encode("latin-1"))
        self.assertEqual(result.stderr.count(b"standard input is not UTF-8"), 1)

    def test_byte_order_marks_are_not_text(self) -> None:
        for encoding in ("utf-8-sig", "utf-16"):
            result = run("wordfreq", stdin="Café café".encode(encoding))
            self.assertEqual(result.stdout.decode(), "2 café\n")

    def test_errors_name_the_cause_and_print_no_counts(self) -> None:
        for argument, cause in (
            ("absent", b"absent: No such"),
            ("/", b"directory"),
            ("--threads=-1", b"threads"),
        ):
            result = run("wordfreq", "-", argument, stdin=b"word")
            self.assertEqual((result.returncode, result.stdout), (1, b""))
            self.assertIn(cause, result.stderr)


class Formula(unittest.TestCase):
    def test_results_and_errors_go_their_own_ways(self) -> None:
        result = run("formula", stdin=b"3 1\n2 2\n5 4\n")
        self.assertEqual(result.returncode, 0)
        self.assertEqual((result.stdout, result.stderr), (b"3\n10\n", b"division of 4 by zero\n"))


class Walk(unittest.TestCase):
    def test_lists_a_folder_or_the_start_of_it(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            pathlib.Path(folder, "a", "b").mkdir(parents=True)
            paths = [folder, f"{folder}/a", f"{folder}/a/b"]
            self.assertEqual(run("walk", folder).stdout.decode().splitlines(), paths)
            result = run("walk", folder, "2")
            self.assertEqual(
                (result.returncode, result.stdout.decode().splitlines()), (0, paths[:2])
            )
        self.assertIn(b"cannot walk absent", run("walk", "absent").stderr)


if __name__ == "__main__":
    unittest.main()
