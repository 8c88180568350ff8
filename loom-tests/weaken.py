#!/usr/bin/env python3
"""Weakens each atomic ordering in a copy of the library, and fails unless a loom model notices.

The copy is built once, with every weakening behind a switch that a variable turns on.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT: Path = Path(__file__).resolve().parent.parent

WEAKER: dict[str, list[str]] = {
    "AcqRel": ["Acquire", "Release"],
    "Acquire": ["Relaxed"],
    "Release": ["Relaxed"],
    "SeqCst": ["Relaxed"],
}
ORDERING: re.Pattern[str] = re.compile(r"fence\(Acquire\)|\b(AcqRel|Acquire|Release|SeqCst)\b")

SWITCH: str = """
fn is_weakened(number: usize) -> bool {
    static CHOSEN: std::sync::LazyLock<Option<usize>> =
        std::sync::LazyLock::new(|| std::env::var("WEAKEN").ok()?.parse().ok());
    *CHOSEN == Some(number)
}
"""


def add_switches(source: Path) -> list[str]:
    """Rewrites the files under `source`, and describes each switch, by its number."""
    changes: list[str] = []

    def switch(place: str, old: str, new: str) -> str:
        changes.append(f"{place}: {old} -> {new}")
        return f"crate::is_weakened({len(changes) - 1})"

    def weakened(place: str, old: str) -> str:
        # A fence cannot be relaxed, so it is removed.
        if old not in WEAKER:
            return f"if !{switch(place, old, 'nothing')} {{ {old} }}"
        cases = (f"if {switch(place, old, new)} {{ std::sync::atomic::Ordering::{new} }} else " for new in WEAKER[old])
        return f"({''.join(cases)}{{ {old} }})"

    for path in sorted(source.rglob("*.rs")):
        lines = path.read_text().splitlines(keepends=True)
        for index, line in enumerate(lines):
            if not line.lstrip().startswith(("//", "use ")):
                place = f"{path.relative_to(source.parent)}:{index + 1}"
                lines[index] = ORDERING.sub(lambda match: weakened(place, match[0]), line)
        path.write_text("".join(lines))
    with (source / "lib.rs").open("a") as root:
        root.write(SWITCH)
    return changes


def build(copy: Path) -> str:
    """The program that runs the models."""
    manifest = str(copy / "loom-tests/Cargo.toml")
    command = ["cargo", "test", "--no-run", "--message-format=json", "--manifest-path", manifest]
    env = os.environ | {"CARGO_TARGET_DIR": str(ROOT / "loom-tests/target/weakened")}
    messages = subprocess.run(command, env=env, check=True, stdout=subprocess.PIPE, text=True).stdout
    return next(filter(None, (json.loads(line).get("executable") for line in messages.splitlines())))


def failing_model(program: str, switch: int | None) -> str | None:
    """The first model that fails. One at a time, since a failure may abort the process."""
    env = os.environ | {"WEAKEN": str(switch), "RUST_BACKTRACE": "0"}
    run = subprocess.run([program, "--test-threads=1"], env=env, capture_output=True, text=True, timeout=600)
    if run.returncode == 0:
        return None
    return re.findall(r"^test (\S+) \.\.\. (?!ok)", run.stdout, re.MULTILINE)[0]


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        for part in ["src", "loom-tests"]:
            ignore = shutil.ignore_patterns("target")
            shutil.copytree(ROOT / part, copy / part, ignore=ignore, copy_function=shutil.copy)
        changes = add_switches(copy / "src")
        program = build(copy)
    if model := failing_model(program, None):
        sys.exit(f"{model} fails with nothing weakened")
    unnoticed = 0
    for switch, change in enumerate(changes):
        model = failing_model(program, switch)
        unnoticed += model is None
        print(f"{change}: {model or 'NO MODEL FAILS'}", flush=True)
    return 1 if unnoticed else 0


if __name__ == "__main__":
    sys.exit(main())
