"""outside.py CONVERT FOLDER: reads public files of records, and compares with Python's readers."""

import csv
import json
import pathlib
import subprocess
import sys
import unittest
from typing import Any

CONVERT, FOLDER = sys.argv[1], pathlib.Path(sys.argv[2])
Rows = list[dict[str, Any]]


def converted(kind: str, path: pathlib.Path) -> Rows:
    lines = subprocess.run([CONVERT, kind, path], stdout=subprocess.PIPE, check=True).stdout
    return [json.loads(line) for line in lines.splitlines()]


def rows_of(path: pathlib.Path) -> Rows:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


class Outside(unittest.TestCase):
    def test_airports(self) -> None:
        path = FOLDER / "airports.csv"
        expected = [
            {name: row[name] for name in ("iata", "name", "city")}
            | {name: float(row[name]) for name in ("latitude", "longitude")}
            for row in rows_of(path)
        ]
        self.assertEqual(converted("airports", path), expected)

    def test_weather(self) -> None:
        path = FOLDER / "seattle-weather-hourly-normals.csv"
        expected = [
            {name: text + "Z" if name == "date" else float(text) for name, text in row.items()}
            for row in rows_of(path)
        ]
        self.assertEqual(converted("weather", path), expected)

    def test_flights(self) -> None:
        path = FOLDER / "flights-2k.json"
        expected = [
            {
                "date": row["date"].replace("/", "-").replace(" ", "T") + ":00Z",
                "delay": row["delay"],
                "origin": row["origin"],
            }
            for row in json.loads(path.read_bytes())
        ]
        self.assertEqual(converted("flights", path), expected)

    def test_spectrum(self) -> None:
        paths = sorted((FOLDER / "spectrum/csvs").iterdir())
        self.assertTrue(paths)
        for path in paths:
            found = converted("spectrum", path)
            expected = json.loads((FOLDER / f"spectrum/json/{path.stem}.json").read_bytes())
            if path.stem == "location_coordinates":  # What its authors expect is not in the file.
                expected = rows_of(path)
            known = [{name: row[name] for name in found[0] if name in row} for row in expected]
            given = [{name: it for name, it in row.items() if it is not None} for row in found]
            self.assertEqual(given, known, path.name)


if __name__ == "__main__":
    unittest.main(argv=sys.argv[:1])
