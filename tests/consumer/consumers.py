"""Uses Weft from folders outside the checkout, in each way that docs/dependency.md gives.

The build files and the program are those of the docs. The Bazel consumers take HEAD, so commit first.
It runs Bazel itself, and so is not a Bazel test: `tools/dev consumers` runs it.
"""

import os
import pathlib
import re
import shlex
import shutil
import subprocess
import tempfile
import unittest

ROOT = pathlib.Path(__file__).resolve().parents[2]
THREADS = ROOT / "tests/consumer/threads.cc"
LIBRARY = ROOT / "tests/consumer/library.cc"
CXX = os.environ.get("CXX", "clang++-19")
TSAN = "-fsanitize=thread"


def blocks(page: str, language: str) -> list[str]:
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)


APP, OUTPUT = blocks("README.md", "cpp")[0], blocks("README.md", "text")[0]
MODULE, BUILD, BY_GIT, BY_ARCHIVE, DEPENDENCIES = blocks("docs/dependency.md", "starlark")
BY_FETCH, BY_PACKAGE, PRECOMPILED = blocks("docs/dependency.md", "cmake")
TOOLCHAIN = (ROOT / "toolchain.bazelrc").read_text(encoding="utf-8")  # tools/dev writes it.
# With the disk cache, too.
AS_IN_BAZEL_9 = "".join(
    re.findall(
        r"(?m)^build .*--(?:incompatible_|disk_cache).*\n",
        (ROOT / ".bazelrc").read_text(encoding="utf-8") + TOOLCHAIN,
    )
)


class Consumer(unittest.TestCase):
    scratch: pathlib.Path
    environment = dict(os.environ, TSAN_OPTIONS="halt_on_error=1")

    @classmethod
    def setUpClass(cls) -> None:
        cls.scratch = pathlib.Path(cls.enterClassContext(tempfile.TemporaryDirectory()))

    def setUp(self) -> None:
        self.folder = self.scratch / "app"
        shutil.rmtree(self.folder, ignore_errors=True)
        self.save("app.cc", APP)

    def save(self, name: str, text: str) -> None:
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / name).write_text(text, encoding="utf-8")

    def attempt(self, command: str) -> "subprocess.CompletedProcess[str]":
        return subprocess.run(
            command,
            shell=True,
            cwd=self.folder,
            env=self.environment,
            capture_output=True,
            text=True,
            check=False,
        )

    def shell(self, command: str) -> str:
        done = self.attempt(command)
        self.assertEqual(done.returncode, 0, f"{command}\n{done.stderr}")
        return done.stdout

    def assert_links_only_core(self, program: str) -> None:
        self.assertNotRegex(self.shell(f"readelf --dynamic {program}"), "re2|boost|nats|ssl")

    def assert_reports_only_its_own_race(self, program: str) -> None:
        self.shell(program)
        self.assertIn("ThreadSanitizer: data race", self.attempt(f"{program} race").stderr)


class Installed(Consumer):
    @classmethod
    def setUpClass(cls) -> None:
        super().setUpClass()
        subprocess.run([ROOT / "tools/dev", "install", cls.scratch / "first"], check=True)
        prefix = (cls.scratch / "first").rename(cls.scratch / "moved")
        cls.environment = dict(
            cls.environment,
            PKG_CONFIG_PATH=str(prefix / "lib/pkgconfig"),
            CMAKE_PREFIX_PATH=str(prefix),
            PATH=str(prefix / "bin") + os.pathsep + os.environ["PATH"],
        )

    def compile(self, source: object, module: str = "weft", flags: str = "") -> None:
        libraries = f"$(pkg-config --cflags --libs {module})"
        self.shell(f"{CXX} -std=c++20 {flags} {shlex.quote(str(source))} {libraries}")

    def test_pkg_config(self) -> None:
        for flags in ("", TSAN):
            self.compile("app.cc", flags=flags)
            self.assertEqual(self.shell("./a.out"), OUTPUT)

    def test_cmake(self) -> None:
        self.save("CMakeLists.txt", BY_PACKAGE)
        self.shell(f"cmake -B build -DCMAKE_CXX_COMPILER={CXX} && cmake --build build")
        self.assertEqual(self.shell("build/app"), OUTPUT)

    def test_core_alone_under_thread_sanitizer(self) -> None:
        self.compile(THREADS, flags=TSAN)
        self.assert_links_only_core("a.out")
        self.assert_reports_only_its_own_race("./a.out")

    def test_plugin_for_the_tool_and_for_a_host(self) -> None:
        shutil.copy(ROOT / "examples/lines_plugin.cc", self.folder)
        flags = "-std=c++20 -shared -fPIC $(pkg-config --cflags weft)"
        self.shell(f"{CXX} {flags} lines_plugin.cc -o libgreeter.so")
        self.assertEqual(self.shell("echo x | weft run ./libgreeter.so@number"), "1 x\n")
        host = blocks("docs/plugins.md", "cpp")[0].replace('"greet").value', '"prefix").value')
        self.save("host.cc", re.sub(r"(?m)^WEFT_PLUGIN.*", "", host))
        self.compile("host.cc", "weft-host")
        self.assertEqual(self.shell("WEFT_PLUGIN_PATH=. ./a.out"), "hello, world\n")

    def test_copies_in_libraries_that_one_program_links(self) -> None:
        self.save(
            "main.cc",
            '#include <iostream>\nextern "C" int a(), b();\n'
            'int main() { std::cout << a() << " " << b() << " " << a() << " "; }',
        )
        for name in "ab":
            flags = f"-std=c++20 -fPIC -DNAME={name} $(pkg-config --cflags weft)"
            self.shell(f"{CXX} {flags} -c {shlex.quote(str(LIBRARY))} -o {name}.o")
            self.save(f"{name}.map", f"{{ global: {name}; local: *; }};")
        private, shared = "2 2 4 ", "2 4 6 "
        for module, flags, counts in (
            ("weft", "-Wl,--exclude-libs,ALL", private),
            ("weft", "-Wl,--exclude-libs,ALL,-z,now", private),
            ("weft", "-Wl,--version-script=$name.map", private),
            ("weft", "", shared),
            ("weft-shared", "-Wl,--exclude-libs,ALL", shared),
        ):
            link = f"{CXX} -shared $name.o $(pkg-config --libs {module}) {flags} -o lib$name.so"
            self.shell(f"for name in a b; do {link} || exit; done")
            self.shell(f"{CXX} main.cc -L. -la -lb -Wl,-rpath,.")
            self.assertEqual(self.shell("./a.out"), counts, f"{module} {flags}")
        self.assertIn("NODELETE", self.shell("readelf --dynamic libb.so"))

        # A private copy comes first, and a library that shares must not be bound to it.
        self.shell(f"{CXX} -shared a.o $(pkg-config --libs weft) -Wl,--exclude-libs,ALL -o liba.so")
        flags = "-std=c++20 -fPIC -DNAME=b -DTalker=Other -Dtalk=other -Dcount_letters=others"
        self.shell(
            f"{CXX} {flags} $(pkg-config --cflags weft) -c {shlex.quote(str(LIBRARY))} -o b.o"
        )
        for binding in ("lazy", "now"):
            self.shell(
                f"{CXX} -shared b.o $(pkg-config --libs weft-shared) -z {binding} -o libb.so"
            )
            self.assertEqual(self.shell("./a.out"), private, binding)

    def test_tls_links_and_the_gdb_script_is_installed(self) -> None:
        make = "weft::tls::Client::make()"
        self.save("app.cc", f'#include "weft/tls/tls.h"\nint main() {{ return !{make}.ok(); }}')
        self.compile("app.cc", "weft-tls")
        self.shell("./a.out")
        self.shell("test -f $(pkg-config --variable=libdir weft-tls)/../share/weft/gdb/weft.py")

    def test_formats_links(self) -> None:
        lines = [
            '#include "weft/formats/formats.h"',
            "namespace flow = weft::flow;",
            'auto job() { return flow::read_csv<flow::BadRecord>("/dev/null") | flow::write_json("-"); }',
            "int main() { return !weft::sync_wait(job()).ok(); }",
        ]
        self.save("app.cc", "\n".join(lines))
        self.compile("app.cc", "weft-formats")
        self.shell("./a.out")

    def test_nats_links(self) -> None:
        connect = 'weft::nats::Connection::connect({.url = "nats://127.0.0.1:port"})'
        self.save("app.cc", f'#include "weft/nats/nats.h"\nint main() {{ return {connect}.ok(); }}')
        self.compile("app.cc", "weft-nats")
        self.shell("./a.out")


class Fetched(Consumer):
    def test_every_layer_without_bazel_or_java(self) -> None:
        for name in ("bazel", "java"):
            self.save(f"bin/{name}", "#!/bin/sh\nexit 1\n")
        head = self.shell(f"git -C {shlex.quote(str(ROOT))} rev-parse HEAD").strip()
        lists = BY_FETCH.replace("URL", ROOT.as_uri()).replace("COMMIT", head) + PRECOMPILED
        self.save("CMakeLists.txt", lists)
        cmake = 'PATH="$PWD/bin:$PATH" cmake'
        build = f"{cmake} --build build --parallel {os.cpu_count()}"
        self.shell(f"chmod +x bin/* && {cmake} -B build -DCMAKE_CXX_COMPILER={CXX} && {build}")
        self.assertEqual(self.shell("build/app"), OUTPUT)

        layers = sorted(path.name for path in (ROOT / "runtime").iterdir())
        whole = " ".join(f"weft::{layer}" for layer in layers)
        lists += (
            f"target_link_libraries(app PRIVATE -Wl,--whole-archive {whole} -Wl,--no-whole-archive)"
        )
        self.save("CMakeLists.txt", lists.replace("PRIVATE weft::weft", "PRIVATE"))
        self.shell(build)
        self.assertEqual(self.shell("build/app"), OUTPUT)

        targets = " ".join(f"//:weft_{layer}.cc" for layer in layers)
        self.shell(f"{shlex.quote(str(ROOT))}/tools/dev bazel build {targets}")
        for layer in layers:
            ours, bazels = (
                set(re.findall(r"#include .*", (folder / f"weft_{layer}.cc").read_text("utf-8")))
                for folder in (self.folder / "build/_deps/weft-build", ROOT / "bazel-bin")
            )
            self.assertEqual(ours, bazels)


@unittest.skipUnless(
    "override_module" in TOOLCHAIN, "`tools/dev matrix testing` runs it, with Bazel 7"
)
class Module(Consumer):
    def test_only_a_module_file(self) -> None:
        local = f'local_path_override(module_name = "weft", path = "{ROOT}")'
        self.save("MODULE.bazel", re.sub(r"git_override\(.*\)", local, MODULE))
        self.save("BUILD", BUILD)
        offline = self.shell(f"python3 {ROOT}/tools/bazel/system_modules.py {self.scratch}/modules")
        compiler = re.search(r".*CC=.*\n", TOOLCHAIN)
        assert compiler is not None
        self.save(".bazelrc", blocks("docs/dependency.md", "bazelrc")[0] + compiler[0] + offline)
        bazel = f"bazel --batch --output_user_root={self.scratch / 'bazel'}"
        self.assertEqual(self.shell(f"{bazel} run //:app"), OUTPUT)


class Bazel(Consumer):
    """The tests share a workspace's path, and so what Bazel has compiled."""

    def workspace(self, repository: str, own: str = "") -> None:
        self.save("WORKSPACE", repository + own + DEPENDENCIES)
        self.save("BUILD", BUILD)
        self.save(".bazelrc", blocks("docs/dependency.md", "bazelrc")[0] + AS_IN_BAZEL_9)
        self.bazel = f"bazel --batch --output_user_root={self.scratch / 'bazel'}"

    def from_git(self, own: str = "") -> None:
        head = self.shell(f"git -C {shlex.quote(str(ROOT))} rev-parse HEAD").strip()
        self.workspace(BY_GIT.replace("URL", ROOT.as_uri()).replace("COMMIT", head), own)

    def test_git_repository(self) -> None:
        self.from_git()
        self.assertEqual(self.shell(f"{self.bazel} run //:app"), OUTPUT)

    def test_http_archive(self) -> None:
        tarball = self.shell(f"{shlex.quote(str(ROOT))}/tools/dev package {self.scratch}").strip()
        self.workspace(BY_ARCHIVE.replace("URL", pathlib.Path(tarball).as_uri()))
        self.assertEqual(self.shell(f"{self.bazel} run //:app"), OUTPUT)

    def test_one_layer_with_own_and_absent_libraries_under_thread_sanitizer(self) -> None:
        own = {"onetbb": "own", "re2": "absent", "boost.context": "absent", "cnats": "absent"}
        self.from_git(
            "".join(f'local_repository(name = "{n}", path = "{p}")\n' for n, p in own.items())
        )
        self.save("own/WORKSPACE", "")
        self.save(
            "own/BUILD",
            'package(default_visibility = ["//visibility:public"])\n'
            'cc_library(name = "tbb", linkopts = ["-ltbb", "-Wl,--defsym=own_onetbb=0"])\n'
            'cc_library(name = "tbbmalloc", linkopts = ["-ltbbmalloc"])\n',
        )
        self.save("app.cc", THREADS.read_text(encoding="utf-8"))
        self.save("BUILD", BUILD.replace("@weft//:weft", "@weft//:core"))
        self.shell(f"{self.bazel} build --copt={TSAN} --linkopt={TSAN} //:app")
        self.assertIn("own_onetbb", self.shell("nm bazel-bin/app"))
        self.assert_links_only_core("bazel-bin/app")
        self.assert_reports_only_its_own_race("bazel-bin/app")


if __name__ == "__main__":
    unittest.main(verbosity=2)
