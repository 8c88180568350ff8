#!/usr/bin/env python3
"""Weakens each atomic ordering in a copy of the library, and fails unless a loom model notices."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

ROOT: Path = Path(__file__).resolve().parent.parent

# A fence cannot be relaxed, so it is removed.
WEAKER: dict[str, list[str]] = {
    "fence(Acquire)": ["()"],
    "AcqRel": ["Acquire", "Release"],
    "Acquire": ["Relaxed"],
    "Release": ["Relaxed"],
    "SeqCst": ["Relaxed"],
}
ORDERING: re.Pattern[str] = re.compile(r"fence\(Acquire\)|\b(AcqRel|Acquire|Release|SeqCst)\b")


def weakenings(lines: list[str]) -> Iterator[tuple[int, str, str]]:
    """Yields a line's index, what was changed in it, and the changed line."""
    for index, line in enumerate(lines):
        if line.lstrip().startswith(("//", "use ")):
            continue
        for match in ORDERING.finditer(line):
            for weaker in WEAKER[match[0]]:
                code = weaker if weaker == "()" else f"std::sync::atomic::Ordering::{weaker}"
                changed = line[: match.start()] + code + line[match.end() :]
                yield index, f"{match[0]} -> {weaker}", changed


def failing_model(copy: Path) -> str | None:
    """The first model that fails. One at a time, since a failure may abort the process."""
    cargo = ["cargo", "test", "--manifest-path", str(copy / "loom-tests/Cargo.toml")]
    env = os.environ | {"CARGO_TARGET_DIR": str(ROOT / "loom-tests/target/weakened")}
    subprocess.run([*cargo, "--no-run"], env=env, check=True, capture_output=True)
    run = subprocess.run(
        [*cargo, "--", "--test-threads=1"], env=env, capture_output=True, text=True, timeout=600
    )
    if run.returncode == 0:
        return None
    return re.findall(r"^test (\S+) \.\.\. (?!ok)", run.stdout, re.MULTILINE)[0]


def main() -> int:
    unnoticed = 0
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        for part in ["src", "loom-tests"]:
            ignore = shutil.ignore_patterns("target")
            shutil.copytree(ROOT / part, copy / part, ignore=ignore, copy_function=shutil.copy)
        if model := failing_model(copy):
            sys.exit(f"{model} fails with nothing weakened")
        for path in sorted((copy / "src").rglob("*.rs")):
            lines = path.read_text().splitlines(keepends=True)
            for index, change, line in weakenings(lines):
                path.write_text("".join([*lines[:index], line, *lines[index + 1 :]]))
                model = failing_model(copy)
                unnoticed += model is None
                place = f"{path.relative_to(copy)}:{index + 1}"
                print(f"{place}: {change}: {model or 'NO MODEL FAILS'}", flush=True)
            path.write_text("".join(lines))
    return 1 if unnoticed else 0


if __name__ == "__main__":
    sys.exit(main())
