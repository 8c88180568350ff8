#!/usr/bin/env python3
"""Runs every benchmark, and rewrites the tables in docs/performance.md and the README's chart."""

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

# The first pattern that a row's name matches gives its targets: a peer's figure divided by ours.
TARGETS: list[tuple[str, Figures]] = [
    (r"Request that", {}),
    (r"Request, no options, 1", {"the glue": 1.3}),
    (r"Request, no options, 2", {"the glue": 2.5}),
    (r"Request, a leaf.*1 thread", {"the glue": 0.7}),
    (r"Request, a leaf|Request.*1 thread", {"the glue": 1}),
    (r"Request", {"the glue": 1.3}),
    (r"get_path", {"three gets": 0.6}),
    (r"Freeze and drop 2", {"hashbrown": 1}),
    (r"String hit.*setting names", {"hashbrown": 1.5, "std": 4}),
    (r"String hit.*middle", {"hashbrown": 0.9}),
    (r"u64 (hit|miss), 1000000", {"indexmap": 1}),
    (r"(String|u64) miss", {"hashbrown": 0.9}),
    (r"u64 hit", {"hashbrown": 1, "frozen-collections": 1, "indexmap": 1.3}),
    (r"get_many", {"hashbrown": 1.5}),
    (r"Override", {"hashbrown": 4}),
    (r"Freeze, (4|16) ", {"indexmap": 0.5}),
    (r"Freeze", {"indexmap": 0.1}),
    (r"Published load", {"ArcSwap::load": 2}),
    (r"Published reader", {"bare look-up": 1 / 1.2}),
    (r"Memo hit, 1 thread", {"quick_cache": 1.1, "moka": 10}),
    (r"Memo hit, 2 threads", {"quick_cache": 2.5, "moka": 10}),
    (r"Memo hit keyed", {"quick_cache": 3}),
    (r"Memo hit after", {"quick_cache": 1}),
    (r"Memo text hit, 1 ", {"quick_cache": 1.2}),
    (r"Memo text hit, 2 ", {"quick_cache": 1.45}),
    (r"Memo text hit with a time to live, 1 ", {"quick_cache": 0.9}),
    (r"Memo text hit with a time to live, 2 ", {"quick_cache": 1.2}),
    (r"Memo text hit, borrowed", {"quick_cache": 2}),
    (r"Memo text hit with expire_after", {"with a time to live": 0.9}),
    (r"Memo hit by a borrowed tuple, 1 ", {"quick_cache": 1.1}),
    (r"Memo hit by a borrowed tuple, 2 ", {"quick_cache": 1.4}),
    (r"Memoised.*1 thread", {"cached": 2}),
    (r"Memoised.*2 threads", {"cached": 4}),
    (r"Zipf loads, [12] ", {"quick_cache": 1}),
    (r"Zipf loads with a time to live, 2 ", {"quick_cache": 0.8}),
    (r"Zipf loads with mixed", {"moka": 5}),
    (r"Writes, a quarter, 2 ", {"quick_cache": 0.8}),
    (r"Writes, all, 2 ", {"quick_cache": 0.5}),
    (r"Writes, the longest", {"quick_cache": 0.8}),
    (r"Replay", {"quick_cache": 1}),
    (r"Make a record", {"HashMap": 1}),
    (r"Load [A-Z]", {"config-rs": 1, "figment": 1}),
    (r"Redis", {"pub/sub and GET": 0.5}),
    (r"Invalidation", {"XADD and XREAD": 0.5}),
    (r"Heap, dict", {"indexmap": 1}),
    (r"Heap, a million records", {"HashMap": 3}),
]

# Each table's marker in the page, and the rows that go under it.
TABLES: dict[str, str] = {
    "requests": r"Request",
    "look-ups": r"String|u64|get_",
    "making": r"Override|Freeze|Make",
    "published": r"Published",
    "memo": r"Memo",
    "memo writes": r"Zipf loads|Writes|Replay",
    "config": r"Load [A-Z]",
    "fleet": r"Redis|Invalidation|Catching",
    "heap": r"Heap",
}

# The rows that open the page and make the chart, each with one peer.
HEADLINES: list[tuple[str, str]] = [
    ("Request, no options, 2 threads", "the glue"),
    ("Request, 2 overrides of 48 defaults, 2 threads", "the glue"),
    ("Request, a leaf three levels down, 2 threads", "the glue"),
    ("String hit, 256 setting names", "hashbrown"),
    ("Published load, 2 threads", "ArcSwap::load"),
    ("Memo text hit, 2 threads", "quick_cache"),
    ("Memo text hit with a time to live, 2 threads", "quick_cache"),
    ("Zipf loads with a time to live, 2 threads", "moka"),
    ("Zipf loads, 2 threads", "quick_cache"),
    ("Writes, a quarter, 2 threads", "quick_cache"),
]


@dataclass
class Results:
    rounds: dict[str, list[Figures]]
    units: dict[str, str]

    def rows(self, pattern: str) -> list[str]:
        def natural(name: str) -> list[int | str]:
            return [int(part) if part.isdigit() else part for part in re.split(r"(\d+)", name)]

        return sorted((name for name in self.units if re.match(pattern, name)), key=natural)

    def pairs(self, pattern: str) -> list[tuple[str, str]]:
        """Each of the rows with each of its peers."""
        return [
            (row, peer)
            for row in self.rows(pattern)
            for peer in sorted(set(self.rounds[row][0]) - {OURS}, key=str.lower)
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


def comparison(results: Results, pairs: list[tuple[str, str]]) -> list[str]:
    """A line for each row and peer. A row that goes on is not named again."""
    lines = ["| Work | frostmap | Peer | Ratio | Range | Target |", "|---|--:|---|--:|--:|---|"]
    for row, group in groupby(pairs, key=lambda pair: pair[0]):
        targets = next((targets for name, targets in TARGETS if re.match(name, row)), {})
        start = f"{row} | {number(results.figure(row, OURS))} {results.units[row]}"
        for _, peer in group:
            ratio, ratios = results.ratio(row, peer), results.ratios(row, peer)
            spread = f"{number(min(ratios))}–{number(max(ratios))}"
            goal = ""
            if peer in targets:
                goal = f"{targets[peer]:.3g} {'met' if ratio >= targets[peer] else '**missed**'}"
            lines.append(f"| {start} | {peer} | {number(ratio)} | {spread} | {goal} |")
            start = " |"
    return lines


def hit_ratios(results: Results) -> list[str]:
    rows = results.rows("Trace (?!mean)") + results.rows("Trace mean") + results.rows("Load: ")
    caches = list(results.rounds[rows[0]][0])
    lines = [f"| Hits, % | {' | '.join(caches)} |", "|---|" + "--:|" * len(caches)]
    for row in rows:
        cells = [f"{results.figure(row, cache):.1f}" for cache in caches]
        lines.append(f"| {row} | {' | '.join(cells)} |")
    return lines


def chart(results: Results) -> str:
    """Bars from 1x on a logarithmic scale, so that a loss is as long as the same gain."""
    origin, per_doubling, pitch = 490, 50, 26
    height = pitch * len(HEADLINES) + 44
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 820 {height}" font-family="sans-serif"'
        ' font-size="13"><rect width="100%" height="100%" fill="#fff"/>',
        '<text x="10" y="20" font-weight="bold">Times as fast as the peer (logarithmic)</text>',
    ]
    for index, (row, peer) in enumerate(HEADLINES):
        ratio, top = results.ratio(row, peer), 34 + index * pitch
        length, colour = log2(ratio) * per_doubling, "#2b6cb0" if ratio >= 1 else "#c05621"
        parts += [
            f'<text x="10" y="{top + 14}">{row} / {peer}</text>',
            f'<rect x="{origin + min(length, 0):.0f}" y="{top}" width="{abs(length):.0f}" height="18"'
            f' fill="{colour}"/>',
            f'<text x="{origin + max(length, 0) + 6:.0f}" y="{top + 14}">{ratio:.1f}×</text>',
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


def main() -> None:
    manifest, saved = ROOT / "benches/Cargo.toml", ROOT / "benches/target/rounds"
    every: list[str] = [bench["name"] for bench in tomllib.loads(manifest.read_text())["bench"]]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("benchmarks", nargs="*", default=every, help="the others keep their figures")
    parser.add_argument("--rounds", type=int, default=5, help="0 reports the saved rounds again")
    options = parser.parse_args()

    saved.mkdir(parents=True, exist_ok=True)
    for name in options.benchmarks if options.rounds > 0 else []:
        for old in saved.glob(f"{name}.*"):
            old.unlink()
        for index in range(options.rounds):
            command = ["cargo", "bench", "--manifest-path", str(manifest), "--bench", name]
            env = os.environ | {"FROSTMAP_RESULTS": str(saved / f"{name}.{index}.jsonl")}
            subprocess.run(command, env=env, check=True)

    results = read_results(saved)
    tables = {mark: comparison(results, pairs) for mark, rows in TABLES.items() if (pairs := results.pairs(rows))}
    if results.rows("Load: "):
        tables["hit ratios"] = hit_ratios(results)
    if all(row in results.rounds for row, _ in HEADLINES):
        tables["headlines"] = comparison(results, HEADLINES)
        (ROOT / "docs/speed.svg").write_text(chart(results))
    rewrite(ROOT / "docs/performance.md", tables)


if __name__ == "__main__":
    main()
