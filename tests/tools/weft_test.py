"""The weft tool, as a user runs it."""

import json
import os
import pathlib
import subprocess
import tempfile
import unittest

WEFT = os.path.abspath("tools/weft/weft")
EXAMPLES = pathlib.Path("examples").absolute()
SUMS = 'sum = sum "+" term / term\nterm = number / "(" sum ")"\nnumber = 1*DIGIT / %xE9\n'
MATCH = ("match", "-g", "sums.abnf", "-r", "sum")


class ToolTest(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = pathlib.Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.save("sums.abnf", SUMS)

    def save(self, name: str, text: str, encoding: str = "utf-8") -> None:
        (self.folder / name).write_bytes(text.encode(encoding))

    def weft(self, *arguments: str, stdin: str | bytes = "") -> tuple[int, str]:
        data = stdin.encode() if isinstance(stdin, str) else stdin
        done = subprocess.run(
            [WEFT, *arguments], input=data, capture_output=True, cwd=self.folder, check=False
        )
        self.errors = done.stderr.decode()
        return done.returncode, done.stdout.decode(errors="replace")


class Match(ToolTest):
    def test_flags_and_exit_codes_follow_grep(self) -> None:
        for flag, output in (
            ("-j1", "1+2\n(3)\n"),
            ("-v", "1+\n"),
            ("-c", "2\n"),
            ("-n", "1:1+2\n3:(3)\n"),
            ("-q", ""),
        ):
            self.assertEqual(self.weft(*MATCH, flag, stdin="1+2\n1+\n(3)"), (0, output))
        self.assertEqual(self.weft(*MATCH, stdin="x\n"), (1, ""))
        self.save("good", "1")
        self.save("bad", "1\n2")
        self.assertEqual(self.weft(*MATCH, "-c", "good", "bad"), (0, "good:1\nbad:2\n"))
        self.assertEqual(self.weft(*MATCH, "--whole", "-l", "good", "bad"), (0, "good\n"))
        self.assertEqual(self.weft(*MATCH, "absent", "good"), (2, "good:1\n"))
        self.assertIn("absent: No such file", self.errors)

    def test_keeps_the_order_on_many_threads(self) -> None:
        lines = [f"{i}+{i}\n" if i % 3 else "+\n" for i in range(60_000)]
        wanted = "".join(f"{i + 1}:{line}" for i, line in enumerate(lines) if i % 3)
        self.assertEqual(self.weft(*MATCH, "-n", "-j4", stdin="".join(lines)), (0, wanted))

    def test_files_as_people_save_them(self) -> None:
        for encoding in ("utf-8", "utf-8-sig", "utf-16"):
            self.save("sums.abnf", "   " + SUMS.strip().replace("\n", "\r\n   "), encoding)
            self.assertEqual(
                self.weft(*MATCH, stdin="1+é\r\nx\r\n2".encode(encoding)), (0, "1+é\n2\n")
            )

    def test_invalid_utf8_is_named_and_matches_only_as_bytes(self) -> None:
        self.assertEqual(self.weft(*MATCH, "-c", stdin=b"1\n2+\xe9\n"), (0, "1\n"))
        self.assertIn("(standard input):2:3: warning: not valid UTF-8", self.errors)
        self.assertEqual(self.weft(*MATCH, "-c", "--bytes", stdin=b"1\n2+\xe9\n"), (0, "2\n"))

    def test_explains_a_failure(self) -> None:
        self.assertEqual(self.weft(*MATCH, "--explain", stdin="(1x\n"), (1, ""))
        self.assertRegex(self.errors, r':1:3: does not match sum: expected .*"\)".*, found "x"')

    def test_captures_are_json_and_stay_text(self) -> None:
        self.assertEqual(
            json.loads(self.weft(*MATCH, "--capture", "number", stdin="1+(23)")[1]),
            {"number": ["1", "23"]},
        )
        line = r'::1 - - [01/Jan/2020:00:00:00 +0000] "GET /\"},{é" 200 - "-" "x"'
        grammar = str(EXAMPLES / "access-log.abnf")
        _, output = self.weft(
            "match",
            "-g",
            grammar,
            "-r",
            "line",
            "--capture",
            "status",
            "--capture",
            "request",
            stdin=line,
        )
        self.assertEqual(json.loads(output), {"status": "200", "request": r"GET /\"},{é"})

    def test_deep_nesting_works(self) -> None:
        self.assertEqual(
            self.weft(*MATCH, "-c", stdin="(" * 100_000 + "1" + ")" * 100_000), (0, "1\n")
        )

    def test_errors_name_the_cause(self) -> None:
        for text, cause in (
            ('sum = "a"\nx = (', "sums.abnf:2"),
            ("sum = absent", "absent"),
            ('other = "a"', "sum"),
            ('sum = 1000000000*"x"', "1000000000"),
        ):
            self.save("sums.abnf", text)
            self.assertEqual(self.weft(*MATCH), (2, ""))
            self.assertIn(cause, self.errors)
        self.assertEqual(self.weft("match")[0], 2)


class Parse(ToolTest):
    PARSE = ("parse", *MATCH[1:])

    def test_prints_json_an_indented_tree_or_a_graph(self) -> None:
        code, output = self.weft(*self.PARSE, "--capture", "number", stdin="1+é\n+\n")
        self.assertEqual(code, 1)
        self.assertIn(":2:1: does not match sum", self.errors)
        left, right = json.loads(output)["children"]
        self.assertEqual(right, {"rule": "number", "begin": 2, "end": 4, "text": "é"})
        self.assertEqual((left["rule"], left["children"][0]["text"]), ("sum", "1"))
        tree = 'sum 0-1\n  term 0-1\n    number 0-1 "7"\n'
        self.assertEqual(self.weft(*self.PARSE, "--format", "tree", stdin="7"), (0, tree))
        self.save("any.abnf", "all = *part\npart = %x00-FF")
        _, dot = self.weft("parse", "-g", "any.abnf", "-r", "all", "--format=dot", stdin='"\\&')
        drawn = subprocess.check_output(["dot", "-Tplain"], input=dot, text=True)
        self.assertEqual((drawn.count("\nnode "), drawn.count("\nedge ")), (4, 3))

    def test_says_what_swallowed_a_capture(self) -> None:
        self.save("m.abnf", 'm = other / from\nother = 1*ALPHA\nfrom = "from"')
        match = ("match", "-g", "m.abnf", "-r", "m", "--capture", "from")
        for flag in ("--ambiguity", "--explain"):
            self.assertEqual(self.weft(*match, flag, stdin="from"), (0, '{"from":null}\n'))
            self.assertRegex(self.errors, r"in m .*\n  taken as: other .*\n  could be: from \(1:1")

    def test_a_byte_that_is_not_utf8_can_be_had_back(self) -> None:
        self.save("b.abnf", "a = 1*OCTET")
        sent = b"caf\xc3\xa9\xff\xc3"
        _, output = self.weft(*"match -g b.abnf -r a --bytes --capture a".split(), stdin=sent)
        self.assertEqual(json.loads(output)["a"].encode(errors="surrogateescape"), sent)
        self.assertIn("not UTF-8", self.errors)

    def test_notes_a_likely_cause_once(self) -> None:
        for grammar, line, cause in (
            ("a = *OCTET", "5 €\n", "--bytes"),
            ("a = 1*ALPHA CRLF", "abc\r\n", "--whole"),
            ('a = "x:\u00a01"', "x: 1\n", "g.abnf:1: rule a has a no-break space"),
            ("a = 1*ALPHA", "abc\rdef\r", "bare CR"),
        ):
            self.save("g.abnf", grammar)
            self.assertEqual(self.weft("match", "-g", "g.abnf", "-r", "a", stdin=line * 3), (1, ""))
            self.assertEqual((self.errors.count(cause), self.errors.count("\n")), (1, 1), cause)

    def test_the_budget_has_flags_and_says_what_used_it(self) -> None:
        sums = "1" + "+1" * 100_000
        self.assertEqual(self.weft(*self.PARSE, "--max-memory=1MB", stdin=sums)[0], 2)
        self.assertRegex(self.errors, "memory budget of 1048576 .* captures.*--max-memory")
        self.save("g.abnf", 'e = e e / "x"')
        self.assertEqual(
            self.weft(*"match -g g.abnf -r e --max-work=9".split(), stdin="x" * 900)[0], 2
        )
        self.assertRegex(self.errors, "readings of rule e .*--max-work")

    def test_generated_sentences_match(self) -> None:
        code, sentences = self.weft("generate", *MATCH[1:], "--seed=3", "-n", "50", "--max-size=30")
        self.assertEqual((code, sentences.count("\n"), self.errors), (0, 50, ""))
        self.assertLessEqual(set("+(é"), set(sentences))
        self.assertEqual(self.weft(*MATCH, stdin=sentences), (0, sentences))

    def test_check_names_a_slow_rule_and_a_hidden_core_rule(self) -> None:
        self.save("g.abnf", 'e = t *("|" e)\nt = HEXDIG\ndigit = "one"')
        _, output = self.weft("check", "-g", "g.abnf", "-", stdin="1" + "|1" * 3000)
        self.assertIn("g.abnf:1: slow rule e", output)
        self.assertRegex(output, "g.abnf:3: unlike the core rule.* digit")


class Check(ToolTest):
    def test_lists_findings_and_fails_only_on_what_is_not_abnf(self) -> None:
        self.save("more.abnf", "spare = [absent]\n")
        code, output = self.weft("check", "-g", "sums.abnf", "-g", "more.abnf")
        self.assertEqual(code, 0)
        for finding in (
            "undefined rule absent",
            "more.abnf:1: unused rule spare",
            "nullable rule spare",
            "left-recursive rule sum",
        ):
            self.assertIn(finding, output)
        self.assertEqual(self.weft("check", "--strict", "-g", "more.abnf")[0], 1)
        self.save("more.abnf", "spare := x")
        self.assertEqual(self.weft("check", "-g", "more.abnf")[0], 2)


class Run(ToolTest):
    def test_pipes_lines_through_plugins(self) -> None:
        plugin = EXAMPLES / "liblines.so"
        self.assertEqual(
            self.weft("run", f"{plugin}:a: ", f"{plugin}@number", stdin="x\r\ny"),
            (0, "1 a: x\n2 a: y\n"),
        )
        self.assertEqual(self.weft("run", "absent"), (2, ""))
        self.assertIn("libabsent.so", self.errors)


class State(ToolTest):
    def setUp(self) -> None:
        super().setUp()
        line = '::1 - - [01/Jan/2026:09:30:00 +0000] "GET /page HTTP/1.1" 200 512 "-" "curl"\n'
        self.save("log", line * 3)
        flags = ["--follow", "--state=state", "--output=out", "log"]
        self.job = self.enterContext(
            subprocess.Popen([EXAMPLES / "traffic", *flags], cwd=self.folder)
        )
        self.addCleanup(self.job.kill)
        while f"at byte {3 * len(line)}" not in self.weft("state", "state")[1]:
            self.assertIsNone(self.job.poll())

    def files(self) -> dict[pathlib.Path, bytes]:
        return {it: it.read_bytes() for it in self.folder.rglob("*") if it.is_file()}

    def test_it_lists_and_prints_beside_a_running_job(self) -> None:
        code, listing = self.weft("state", "state")
        self.assertEqual(code, 0)
        self.assertRegex(listing, r'(?s)^checkpoint \d+: whole.*"read log".*windows: 1 entries')
        self.assertEqual(self.weft("savepoint", "state", "kept"), (0, ""))
        code, lines = self.weft("state", "kept", "--dump", "aggregate")
        self.assertEqual(code, 0, self.errors)
        self.assertEqual(
            [json.loads(it)["start"] for it in lines.splitlines()], [1767259800 * 10**9]
        )
        self.assertEqual(self.weft("state", "kept", "--dump", "nothing")[0], 2)
        self.assertIn('"aggregate"', self.errors)

    def test_it_finds_damage_and_changes_nothing(self) -> None:
        self.job.terminate()
        self.job.wait()
        newest = max(self.folder.glob("state/checkpoint-*"), key=lambda it: int(it.name[11:]))
        newest.write_bytes(newest.read_bytes()[:-1])
        before = self.files()
        code, listing = self.weft("state", "state")
        self.assertEqual(code, 1)
        self.assertRegex(listing, r"^checkpoint \d+: damaged: .*\ncheckpoint \d+: whole")
        self.assertEqual(self.weft("state", "missing")[0], 2)
        self.assertEqual(self.files(), before)
        self.assertFalse((self.folder / "missing").exists())


if __name__ == "__main__":
    unittest.main()
