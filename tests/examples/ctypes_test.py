"""A pipeline behind a plain C function, called from Python."""

import _ctypes
import ctypes
import os
import shutil
import tempfile
import unittest

LIBRARY = "examples/libsquares.so"


def squares(values: list[int], threads: int, path: str = LIBRARY) -> tuple[int, list[int]]:
    array = ctypes.c_int64 * len(values)
    outputs = array()
    code = ctypes.CDLL(path).squares(array(*values), ctypes.c_size_t(len(values)), outputs, threads)
    return code, list(outputs)


class Squares(unittest.TestCase):
    def test_runs_the_pipeline(self) -> None:
        self.assertEqual(squares(list(range(10_000)), 2), (0, [x * x for x in range(10_000)]))

    def test_an_exception_becomes_a_code(self) -> None:
        self.assertEqual(squares([2**40], 2)[0], 11)

    def test_fifty_copies_load_and_work(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            for number in range(50):
                copy = shutil.copy(LIBRARY, f"{folder}/copy{number}.so")
                self.assertEqual(squares([number], 1, copy), (0, [number * number]))

    def test_stays_loaded_for_its_own_threads(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            copy = shutil.copy(LIBRARY, folder)
            getattr(_ctypes, "dlclose")(ctypes.CDLL(copy)._handle)
            ctypes.CDLL(copy, mode=os.RTLD_NOLOAD)  # It raises OSError if the library has gone.


if __name__ == "__main__":
    unittest.main()
