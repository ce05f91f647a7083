"""Mistakes that must fail to compile, each with a message that a person can read."""

import os
import re
import subprocess
import unittest

CXX = os.environ.get("CXX", "clang++-19")
NO_LIMIT = "-ferror-limit=0" if "clang" in CXX else "-fmax-errors=0"
PRELUDE = """
#include "weft/flow/flow.h"
using namespace weft;
using Text = std::string;
"""

MISTAKES = {
    "Source<int>() | Sink<Text>()": "The chip on the left of | writes one type",
    "Circuit c; c.connect(get<0>(c.add(Source<int>())), get<0>(c.add(Sink<Text>())))": (
        "Pins that are connected must carry the same type"
    ),
    "Circuit c; c.wire(Out<int>(), get<0>(c.add(Sink<int>())))": "Wire an In<T> to an input pin",
    'Source<int>().named("chip", "a", "b")': "Give a name to every pin",
    "chip([](auto in) -> Task<> { co_return; })": "the callable cannot be generic",
    "chips::function([](int) {})": "use chips::procedure",
    "auto p = std::make_unique<int>(); co_await Out<decltype(p)>().write(p)": "write std::move(value)",
    "co_await std::suspend_always()": "A weft::Task can await only",
    "co_await select(In<int>().read(), 1)": "An arm of weft::select is",
    "channel<const int>()": "A channel's values must be movable objects",
    "Source<int>() | flow::timed([](int t) { return t; })": "A bare number has no unit",
    "Source<int>() | flow::aggregate(flow::tumbling(std::chrono::seconds(1)), flow::count())": (
        "A window needs times"
    ),
    "Source<int>() | flow::split()": "flow::split needs a flow of std::variant",
    "auto a = Source<std::chrono::days>() | flow::timed(std::identity()) | flow::key_by([](auto) { return 0; });"
    "flow::left_join(a, a, flow::Interval(), [](std::chrono::days, std::chrono::days) { return 0; })": (
        "takes a const pointer for each side that may be missing"
    ),
    "run(Flow<int>(Source<int>()))": "This flow has no sink",
    "Pool().spawn(Flow<char>(Source<char>()))": "This flow has no sink",
}

# Each of these draws one error, and no more.
TYPES = """
struct A { std::chrono::seconds time; int n; Text text; };
struct B { std::chrono::seconds time; int n; bool flag; };
const auto count = [](int& n, const A&, auto& context) { context.emit(++n); };
const auto second = flow::tumbling(std::chrono::seconds(1));
"""
TIMED = "Source<A>() | flow::timed(&A::time)"
SENTENCES = {
    "Source<A>() | flow::key_by(std::identity()) | flow::process<int>(0, count)": "cannot be hashed",
    "Source<A>() | flow::process<int>(count, 0)": "the initial state, and then a function",
    "Source<A>() | flow::process<int>(0, [](const A&, int&, auto&) {})": "in that order",
    f"{TIMED} | flow::process<int>(0, count, [](Text&, auto&) {{}})": "The on_timer of",
    "Source<A>() | flow::key_by(&B::n) | flow::process<int>(0, count)": "flow::key_by does not fit",
    "Source<A>() | flow::timed(&B::time)": "flow::timed does not fit",
    "Source<A>() | flow::map(&B::n)": "flow::map does not fit",
    "Source<A>() | flow::filter(&B::flag)": "flow::filter does not fit",
    f"{TIMED} | flow::aggregate(second, flow::mean(&B::n))": "The aggregator's function",
    'flow::fields(&A::n, "n")': "a name and then a pointer",
}

# These compile, and Clang must warn of each.
SLIPS = [
    "Mutex mutex; auto guard = mutex.lock()",
    "Semaphore places(1); auto permit = places.acquire()",
    "Event event; auto done = event.wait()",
    "In<int> in; auto value = in.read()",
    "Out<int> out; auto taken = out.offer(1)",
    "In<int> in; auto got = select(in.next())",
    "auto status = scope(Task<>())",
    "auto all = when_all(Task<int>())",
    "auto stop = stopped({})",
    'auto status = io::Stream().write("text")',
    "auto lock = Mutex().lock(); co_await lock",
    "auto task = io::Reader(io::Stream()).read_chunk(); (void)task",
    "Out<int> out; auto task = out.write_many(std::vector<int>()); (void)task",
]


def errors(compiler: list[str], source: str) -> str:
    command = [*compiler, "-Iinclude", "-fsyntax-only", "-w", "-xc++", "-"]
    done = subprocess.run(command, input=source, capture_output=True, text=True, check=False)
    return "".join(line for line in done.stderr.splitlines() if "error" in line)


class Mistakes(unittest.TestCase):
    def test_each_is_named(self) -> None:
        bodies = (f"Task<> f{i}() {{ {code}; co_return; }}\n" for i, code in enumerate(MISTAKES))
        found = errors([CXX, "-std=c++20", NO_LIMIT], PRELUDE + "".join(bodies))
        for code, message in MISTAKES.items():
            self.assertIn(message, found, code)

    def test_each_mistake_in_a_flow_is_one_sentence(self) -> None:
        bodies = (f"void f{i}() {{ (void)({code}); }}\n" for i, code in enumerate(SENTENCES))
        found = errors([CXX, "-std=c++20", NO_LIMIT], PRELUDE + TYPES + "".join(bodies))
        self.assertEqual(found.count("error:"), len(SENTENCES), found)
        for code, message in SENTENCES.items():
            self.assertIn(message, found, code)

    @unittest.skipUnless("clang" in CXX, "only Clang knows of lifetimes")
    def test_each_slip_draws_a_warning(self) -> None:
        bodies = [f"Task<> f{i}() {{ {code}; co_return; }}\n" for i, code in enumerate(SLIPS)]
        source = PRELUDE + '#include "weft/weft.h"\n#line 1\n' + "".join(bodies)
        command = [CXX, "-std=c++20", "-Iinclude", "-fsyntax-only", "-Wall", "-xc++", "-"]
        done = subprocess.run(command, input=source, capture_output=True, text=True, check=False)
        self.assertEqual(done.returncode, 0, done.stderr)
        for line, code in enumerate(SLIPS, start=1):
            self.assertRegex(done.stderr, rf"<stdin>:{line}:\d+: warning", code)

    def test_state_that_is_taken_by_value_draws_a_warning(self) -> None:
        def warnings(*functions: str) -> int:
            bodies = (
                f"auto f{i}() {{ return Source<int>() | flow::process<int>(0, {function}); }}\n"
                for i, function in enumerate(functions)
            )
            command = [CXX, "-std=c++20", "-Iinclude", "-fsyntax-only", "-xc++", "-"]
            source = PRELUDE + "".join(bodies)
            done = subprocess.run(command, input=source, capture_output=True, text=True, check=True)
            return len(re.findall("warning: .*takes its state by value", done.stderr))

        wrong = [
            "[](int n, int, auto&) { ++n; }",
            "[](auto n, const auto&, auto&) mutable { ++n; }",
        ]
        right = ["[](auto& n, auto&& x, auto&) { n += ++x; }", "[](const int&, int, auto&) {}"]
        self.assertEqual(warnings(*wrong, *right), len(wrong))

    def test_an_old_standard_or_compiler_is_refused(self) -> None:
        source = '#include "weft/core/internal/config.h"'
        self.assertIn("needs C++20", errors([CXX, "-std=c++17"], source))
        if int(subprocess.check_output(["g++", "-dumpversion"], text=True).split(".")[0]) < 13:
            self.assertIn("miscompile coroutines", errors(["g++", "-std=c++20"], source))
            self.assertEqual(errors(["g++", "-std=c++20", "-DWEFT_ALLOW_OLD_GCC"], source), "")


if __name__ == "__main__":
    unittest.main()
