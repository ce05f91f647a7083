"""A pipeline behind a plain C function, called from Python."""

import ctypes
import unittest


def squares(values: list[int], threads: int) -> tuple[int, list[int]]:
    array = ctypes.c_int64 * len(values)
    outputs = array()
    code = ctypes.CDLL("examples/libsquares.so").squares(
        array(*values), ctypes.c_size_t(len(values)), outputs, threads
    )
    return code, list(outputs)


class Squares(unittest.TestCase):
    def test_runs_the_pipeline(self) -> None:
        self.assertEqual(squares(list(range(10_000)), 2), (0, [x * x for x in range(10_000)]))

    def test_an_exception_becomes_a_code(self) -> None:
        self.assertEqual(squares([2**40], 2)[0], 11)


if __name__ == "__main__":
    unittest.main()
