#!/usr/bin/env python3
"""Runs every benchmark in alternating turns, and writes all the figures to benches/target/report.md.

It also rewrites the tables in docs/performance.md, and the README's chart.
"""

import argparse
import json
import os
import re
import statistics
import subprocess
import tomllib
from dataclasses import dataclass
from itertools import groupby
from math import log2
from pathlib import Path

ROOT: Path = Path(__file__).resolve().parent.parent
OURS: str = "frostmap"

Figures = dict[str, float]

# A row's name, and one of its peers.
Pair = tuple[str, str]

# These give the same figures in every round, so they get one.
EXACT: set[str] = {"hit_ratio", "memory", "instructions"}

# The rows of the README's chart, each with its label there.
HEADLINES: dict[Pair, str] = {
    ("Query to hit, 256 repeated, 2 threads", "typed glue"): "Repeated query to result, against typed glue",
    ("Search, every query new, 2 threads", "typed glue"): "New query to result, against typed glue",
    ("Shop, every query new, 2 threads", "typed glue"): "New query under rules, against typed glue",
    ("String hit, 256 setting names", "hashbrown"): "Dict look-up by name, against hashbrown",
    ("Static hit, 32 header names", "phf"): "Static dict look-up, against phf",
    ("Memo text hit with a time to live, 2 threads", "quick_cache"): "Cache hit with a time to live, against quick_cache",
    ("Zipf loads with a time to live, 2 threads", "quick_cache"): "Hits and misses, against quick_cache",
    ("Zipf loads with a time to live, 2 threads", "moka"): "Hits and misses, against moka",
    ("Writes, all, 2 threads", "quick_cache"): "Nothing but writes, against quick_cache",
}

# Each table's marker in docs/performance.md, and its lines: a pattern for whole names of rows, and one for peers.
TABLES: dict[str, list[Pair]] = {
    "options": [
        ("Query to hit, 256 repeated, 1 thread", ".* glue"),
        ("Query to hit, every one new, 1 thread", "typed glue"),
        ("(Search|Shop), (.* 1 thread|every query new, 2 threads)", "typed glue"),
        ("Other, (escapes|a JSON body|parse|refusing a value|Options<Dict>), 1 thread", "typed glue"),
    ],
    "dicts": [
        ("String hit, (256 setting names|1000 URLs|1000 short codes)", "hashbrown"),
        ("u64 hit, (1000|1000000) random keys|Hit, (1000 UUIDs|100000 pairs)|Miss, 1000 IP addresses", "hashbrown"),
        ("Static hit.*|get_many, 100000 words", ".*"),
        ("Freeze, (1000 words|10000 u64 keys|1000000 u64 keys)", "indexmap"),
        ("With a new key, (8|10000) u64 keys|Override 2 of .*", "hashbrown"),
    ],
    "reads": [
        ("Published load, 2 threads", "ArcSwap::load"),
        ("Memo hit, 2 threads", "dashmap"),
        ("Memo text hit, [12] threads?", "quick_cache"),
        ("Memo text hit with a time to live, 2 threads", "quick_cache|moka"),
        ("Memoised .* 2 threads", "cached"),
        ("Memo pin and unpin.*", "crossbeam-epoch"),
    ],
    "writes": [
        ("Zipf loads with a time to live, 2 threads", "quick_cache|moka"),
        ("Zipf integer loads, [12] threads?", "quick_cache"),
        ("Writes, all, [12] threads?|Writes, the .*", "quick_cache"),
        ("One call in ten writes, capacity [0-9]+, 64 threads", "quick_cache"),
        ("Bulk load of 100 text.*", ".*"),
    ],
    "configuration": [
        ("Load [A-Z]+, 1 MB", "figment"),
        ("Load JSON, 1 MB", "config-rs|serde into a Dict"),
        ("Invalidation to gone.*|Invalidations of 10,000 keys.*|Shared hit, 1 thread", ".*"),
    ],
    "counts": [
        ("Instructions of a (hit|miss that evicts|new search|new request to the shop)", ".*"),
        ("Heap, (cache entry.*|empty cache)", "quick_cache"),
        ("Heap, (dict of 256 .*|a million records.*)", ".*"),
    ],
}

HIT_RATIOS: list[str] = [
    "Trace mean.*",
    "Load: Zipf.*",
    "Load: a hot set that jumps",
    "Load: a loop of 2000.*",
]


@dataclass
class Results:
    rounds: dict[str, list[Figures]]
    units: dict[str, str]

    def rows(self, pattern: str) -> list[str]:
        def natural(name: str) -> list[int | str]:
            return [int(part) if part.isdigit() else part for part in re.split(r"(\d+)", name)]

        return sorted((name for name in self.units if re.fullmatch(pattern, name)), key=natural)

    def pairs(self, rows: str, peers: str) -> list[Pair]:
        """Each of the matching rows with each of its matching peers."""
        return [
            (row, peer)
            for row in self.rows(rows)
            for peer in sorted(set(self.rounds[row][0]) - {OURS}, key=str.lower)
            if re.fullmatch(peers, peer)
        ]

    def figure(self, row: str, who: str) -> float:
        return statistics.median(round_[who] for round_ in self.rounds[row])

    def ratios(self, row: str, peer: str) -> list[float]:
        """One for each round, so that each compares figures of the same run."""
        return [round_[peer] / round_[OURS] for round_ in self.rounds[row]]

    def ratio(self, row: str, peer: str) -> float:
        return statistics.median(self.ratios(row, peer))


def read_results(folder: Path) -> Results:
    """Each benchmark has a file for each of its rounds."""
    results = Results({}, {})
    for path in sorted(folder.glob("*.jsonl")):
        for row in map(json.loads, path.read_text().splitlines()):
            results.rounds.setdefault(row["row"], []).append(dict(row["figures"]))
            results.units[row["row"]] = row["unit"]
    return results


def number(value: float) -> str:
    return f"{value:,.{2 if value < 10 else 1 if value < 100 else 0}f}"


def quantity(value: float, unit: str) -> str:
    for larger, size in [("ms", 1e6), ("µs", 1e3)] if unit == "ns" else []:
        if value >= size:
            return f"{number(value / size)} {larger}"
    return f"{value:,.0f} {unit}" if unit in {"bytes", "instructions"} else f"{number(value)} {unit}"


def comparison(results: Results, pairs: list[Pair]) -> list[str]:
    """A line for each row and peer. A row that goes on is not named again."""
    lines = ["| Work | frostmap | Peer | Ratio | Range |", "|---|--:|---|--:|--:|"]
    for row, group in groupby(pairs, key=lambda pair: pair[0]):
        name = row.replace("<", "\\<")  # Markdown would take a type's parameter for an HTML tag.
        start = f"{name} | {quantity(results.figure(row, OURS), results.units[row])}"
        for _, peer in group:
            ratio, ratios = results.ratio(row, peer), results.ratios(row, peer)
            spread = f"{number(min(ratios))}–{number(max(ratios))}" if len(ratios) > 1 else ""
            lines.append(f"| {start} | {peer} | {number(ratio)} | {spread} |")
            start = " |"
    return lines


def hit_ratios(results: Results, rows: list[str]) -> list[str]:
    caches = list(results.rounds[rows[0]][0])
    lines = [f"| Hits, % | {' | '.join(caches)} |", "|---|" + "--:|" * len(caches)]
    for row in rows:
        cells = [f"{results.figure(row, cache):.1f}" for cache in caches]
        lines.append(f"| {row} | {' | '.join(cells)} |")
    return lines


def chart(results: Results) -> str:
    """Bars from 1x on a logarithmic scale, so that a loss is as long as the same gain."""
    origin, per_doubling, pitch = 490, 60, 26
    height = pitch * len(HEADLINES) + 44
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 820 {height}" font-family="sans-serif"'
        ' font-size="13"><rect width="100%" height="100%" fill="#fff"/>',
        '<text x="10" y="20" font-weight="bold">Times as fast as the peer (logarithmic)</text>',
    ]
    for index, ((row, peer), label) in enumerate(HEADLINES.items()):
        ratio, top = results.ratio(row, peer), 34 + index * pitch
        length, colour = log2(ratio) * per_doubling, "#2b6cb0" if ratio >= 1 else "#c05621"
        parts += [
            f'<text x="10" y="{top + 14}">{label}</text>',
            f'<rect x="{origin + min(length, 0):.0f}" y="{top}" width="{abs(length):.0f}" height="18"'
            f' fill="{colour}"/>',
            f'<text x="{origin + max(length, 0) + 6:.0f}" y="{top + 14}">{ratio:.2g}×</text>',
        ]
    parts.append(f'<path d="M{origin} 30V{height - 10}" stroke="#444"/></svg>')
    return "\n".join(parts) + "\n"


def rewrite(page: Path, tables: dict[str, list[str]]) -> None:
    text = page.read_text()
    for marker, lines in tables.items():
        before, rest = text.split(f"<!-- {marker} -->\n")
        _, after = rest.split("<!-- end -->", 1)
        text = "\n".join([f"{before}<!-- {marker} -->", *lines, f"<!-- end -->{after}"])
    page.write_text(text)


def measure(name: str, rounds: int, saved: Path) -> None:
    for old in saved.glob(f"{name}.*"):
        old.unlink()
    for index in range(1 if name in EXACT else rounds):
        command = ["cargo", "bench", "--manifest-path", str(ROOT / "benches/Cargo.toml"), "--bench", name]
        env = os.environ | {"FROSTMAP_RESULTS": str(saved / f"{name}.{index}.jsonl")}
        subprocess.run(command, env=env, check=True)


def write_pages(results: Results) -> None:
    """A table or a chart whose rows were not all measured stays as it is."""
    tables: dict[str, list[str]] = {}
    for marker, lines in TABLES.items():
        found = [results.pairs(rows, peers) for rows, peers in lines]
        if all(found):
            tables[marker] = comparison(results, [pair for pairs in found for pair in pairs])
    for marker, patterns in [("hit ratios", HIT_RATIOS), ("sizes", ["Sizes heavy-tailed .*"])]:
        if all(map(results.rows, patterns)):
            tables[marker] = hit_ratios(results, [row for rows in patterns for row in results.rows(rows)])
    rewrite(ROOT / "docs/performance.md", tables)
    if all(row in results.rounds for row, _ in HEADLINES):
        (ROOT / "docs/speed.svg").write_text(chart(results))


def main() -> None:
    manifest, saved = ROOT / "benches/Cargo.toml", ROOT / "benches/target/rounds"
    every: list[str] = [bench["name"] for bench in tomllib.loads(manifest.read_text())["bench"]]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("benchmarks", nargs="*", default=every, help="the others keep their figures")
    parser.add_argument("--rounds", type=int, default=3, help="0 reports the saved rounds again")
    options = parser.parse_args()

    saved.mkdir(parents=True, exist_ok=True)
    for name in options.benchmarks if options.rounds > 0 else []:
        measure(name, options.rounds, saved)
    results = read_results(saved)
    (saved.parent / "report.md").write_text("\n".join([*comparison(results, results.pairs(".*", ".*")), ""]))
    write_pages(results)


if __name__ == "__main__":
    main()
