"""Commands for gdb that show Weft's fibres, in a live process or a core file.

    (gdb) source PREFIX/share/weft/gdb/weft.py
    (gdb) weft fibres
    (gdb) weft stack [NUMBER | NAME]

It needs the program's symbol table, but no debugging information.
"""

import dataclasses
import re
from collections.abc import Iterator

import gdb

VERSION = 1
WORD = 8
# As in runtime/core/inspect/debugger.cc.
FIELDS = """version entries names name_buckets name_bucket_size roster_size roster_oldest
    worker_fibre worker_thread fibre_top fibre_channel fibre_waiter fibre_role fibre_newer
    fibre_external fibre_site wait_members waiter_side waiter_kind channel_kind frame_caller
    frame_awaiting frame_is_branch""".split()
CURSOR = 1  # Of Fibre::role.
PARKED = 1  # Of Fibre::channel.
ARM = 3  # A WaiterKind.
LOCKS = {3: "to lock a mutex", 4: "for a semaphore", 5: "for an event"}  # By ChannelKind.
EXTERNAL_WAITS = {
    "Scope": "for its scope",
    "Sleep": "for a timer",
    "Edge": "for a descriptor",
    "Job": "for an offloaded call",
    "Wait": "for a promise",
}
DEEPEST = 10_000


def number(address: int, size: int = WORD) -> int:
    return int.from_bytes(bytes(gdb.selected_inferior().read_memory(address, size)), "little")


def text(address: int) -> str:
    pointer = gdb.Value(address).cast(gdb.lookup_type("char").pointer())
    return "".join(c if c.isprintable() else "?" for c in pointer.string("utf-8", "replace"))


def chain(first: int, offset: int) -> Iterator[int]:
    """A linked list. The process may have stopped while it was changing one."""
    seen = set()
    while first and first not in seen:
        seen.add(first)
        yield first
        first = number(first + offset)


def place(location: int) -> str:
    """Of a std::source_location, which points to the file, the function and the line."""
    if not location:
        return "an unknown place"
    return f"{text(number(location))}:{number(location + 2 * WORD, 4)}"


@dataclasses.dataclass
class Fibre:
    address: int
    owner: str
    parent: "Fibre | None"
    number: int


class Runtime:
    def __init__(self) -> None:
        self.at = self.read_layout()
        self.threads: dict[int, int] = {}  # By the fibre that is running there.
        self.fibres: list[Fibre] = []
        for entry in reversed(list(chain(number(self.at["entries"]), 0))):
            self.add_owner(*(number(entry + i * WORD) for i in range(1, 6)))
        size = self.at["name_bucket_size"]
        buckets = range(self.at["names"], self.at["names"] + self.at["name_buckets"] * size, size)
        self.names = {
            number(name + WORD): text(number(name + 2 * WORD))
            for bucket in buckets
            for name in chain(number(bucket), 0)
        }

    @staticmethod
    def read_layout() -> dict[str, int]:
        for namespace in ("weft", "weft_tsan"):
            try:
                table = int(gdb.parse_and_eval(f"&'{namespace}::internal::kDebuggerLayout'"))
            except gdb.error:
                continue
            if not gdb.selected_inferior().threads():
                raise gdb.GdbError("weft: run the program, attach to it, or open a core file")
            if number(table) != VERSION:
                raise gdb.GdbError("weft: this script is for another version of Weft")
            return {field: number(table + i * WORD) for i, field in enumerate(FIELDS)}
        raise gdb.GdbError("weft: the program does not use Weft, or its symbols were stripped")

    def add_owner(self, pool: int, rosters: int, count: int, workers: int, threads: int) -> None:
        for worker in (number(workers + i * WORD) for i in range(threads)):
            running = number(worker + self.at["worker_fibre"])
            self.threads[running] = number(worker + self.at["worker_thread"], 4)
        owner = f'pool "{text(pool)}"' if pool else "a run"
        pending: list[tuple[int, Fibre | None]] = [
            (rosters + i * self.at["roster_size"], None) for i in range(count)
        ]
        for roster, parent in pending:
            for address in chain(number(roster + self.at["roster_oldest"]), self.at["fibre_newer"]):
                if number(address + self.at["fibre_role"], 1) & CURSOR:
                    continue
                self.fibres.append(Fibre(address, owner, parent, len(self.fibres) + 1))
                wait = number(address + self.at["fibre_external"])
                if wait and (members := number(wait + self.at["wait_members"])):
                    pending.append((members, self.fibres[-1]))

    def state(self, fibre: int) -> str:
        if wait := number(fibre + self.at["fibre_external"]):
            symbol = gdb.execute(f"info symbol {number(wait)}", to_string=True)
            kind = re.search(r"vtable for .*?(\w+)( \+ \d+)? in section", symbol)
            return "waits " + EXTERNAL_WAITS.get(kind[1] if kind else "", "for outside work")
        channel = number(fibre + self.at["fibre_channel"])
        if not channel & PARKED:
            return f"runs on LWP {self.threads[fibre]}" if fibre in self.threads else "is active"
        waiter = number(fibre + self.at["fibre_waiter"])
        if number(waiter + self.at["waiter_kind"], 1) == ARM:
            return "waits in a select"
        plain = "to write" if number(waiter + self.at["waiter_side"], 1) & 1 else "to read"
        return "waits " + LOCKS.get(number(channel - PARKED + self.at["channel_kind"], 1), plain)

    def heading(self, fibre: Fibre) -> str:
        name = f' "{self.names[fibre.address]}"' if fibre.address in self.names else ""
        site = place(number(fibre.address + self.at["fibre_site"]))
        state = self.state(fibre.address)
        return f"fibre {fibre.number}{name} of {fibre.owner}, spawned at {site}, {state}"

    def stack(self, fibre: Fibre) -> Iterator[str]:
        frames = chain(number(fibre.address + self.at["fibre_top"]), self.at["frame_caller"])
        calls = (frame for frame in frames if not number(frame + self.at["frame_is_branch"], 1))
        for depth, frame in zip(range(DEEPEST), calls):
            site = number(frame + self.at["frame_awaiting"])
            function = text(number(site + WORD)) if site else "?"
            yield f"  #{depth} {function} at {place(site)}"

    def find(self, wanted: str) -> list[Fibre]:
        if wanted == "all":
            return self.fibres
        thread = gdb.selected_thread().ptid[1]
        found = [
            fibre
            for fibre in self.fibres
            if wanted in (str(fibre.number), self.names.get(fibre.address))
            or (not wanted and self.threads.get(fibre.address) == thread)
        ]
        if not found:
            which = f"is called {wanted}" if wanted else "is running on this thread"
            raise gdb.GdbError(f'weft: no fibre {which}. "weft fibres" lists them')
        return found


class Fibres(gdb.Command):  # type: ignore[misc]
    """List every fibre: its number, name, owner, origin and state."""

    def invoke(self, _argument: str, _from_terminal: bool) -> None:
        runtime = Runtime()
        for fibre in runtime.fibres:
            print(runtime.heading(fibre))


class Stack(gdb.Command):  # type: ignore[misc]
    """Print a fibre's logical stack, and those of the fibres that wait for its scope.

    Give its number, its name or "all". With none, it is the one that this thread is running."""

    def invoke(self, argument: str, _from_terminal: bool) -> None:
        runtime = Runtime()
        wanted = argument.strip().strip('"')
        for first in runtime.find(wanted):
            fibre: Fibre | None = first
            while fibre:
                print(runtime.heading(fibre), *runtime.stack(fibre), sep="\n")
                fibre = None if wanted == "all" else fibre.parent


class Weft(gdb.Command):  # type: ignore[misc]
    """Show Weft's fibres."""


Weft("weft", gdb.COMMAND_STACK, prefix=True)
Fibres("weft fibres", gdb.COMMAND_STACK)
Stack("weft stack", gdb.COMMAND_STACK)
