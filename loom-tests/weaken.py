#!/usr/bin/env python3
"""Breaks a copy of the library in one way at a time, and fails unless a loom model notices each.

It weakens every atomic ordering, and leaves out or moves each step that `steps.py` lists.
The copy is built once, with every weakening behind a switch that a variable turns on.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from steps import CHECKS, STEPS

ROOT: Path = Path(__file__).resolve().parent.parent

WEAKER: dict[str, list[str]] = {
    "AcqRel": ["Acquire", "Release"],
    "Acquire": ["Relaxed"],
    "Release": ["Relaxed"],
    "SeqCst": ["Relaxed"],
}
ORDERING: re.Pattern[str] = re.compile(r"fence\(Acquire\)|store_load_fence\(\)|\b(AcqRel|Acquire|Release|SeqCst)\b")

SWITCH: str = """
fn is_weakened(number: usize) -> bool {
    static CHOSEN: std::sync::LazyLock<Option<usize>> =
        std::sync::LazyLock::new(|| std::env::var("WEAKEN").ok()?.parse().ok());
    *CHOSEN == Some(number)
}
"""


def find(files: dict[str, list[str]], name: str, text: str) -> int:
    found = [index for index, line in enumerate(files[name]) if text in line]
    if len(found) != 1:
        sys.exit(f"{len(found)} lines of {name} have `{text}`; bring steps.py up to date")
    return found[0]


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

    files = {str(path.relative_to(source)): path.read_text().splitlines() for path in sorted(source.rglob("*.rs"))}
    # Found before anything is rewritten.
    steps = [(step, find(files, step.file, step.line), step.after and find(files, step.file, step.after)) for step in STEPS]
    checks = [(check, find(files, check.file, check.text)) for check in CHECKS]

    for check, index in checks:
        skips = switch(f"{check.file}:{index + 1}", check.text, check.skipped)
        lines = files[check.file]
        lines[index] = lines[index].replace(check.text, f"(if {skips} {{ {check.skipped} }} else {{ {check.text} }})")
    # Loom has primitives of its own, so it never runs the real ones.
    del files["sync/primitives.rs"], files["sync/barrier.rs"]
    for name, lines in files.items():
        for index, line in enumerate(lines):
            if not line.lstrip().startswith(("//", "use ")):
                lines[index] = ORDERING.sub(lambda match: weakened(f"{name}:{index + 1}", match[0]), line)
    whole = {name: list(lines) for name, lines in files.items()}
    arrivals: list[tuple[str, int, str]] = []
    for step, index, later in steps:
        moves = switch(f"{step.file}:{index + 1}", step.line, f"after {step.after}" if later else "nothing")
        files[step.file][index] = f"if !{moves} {{ {files[step.file][index]} }}"
        if later:
            arrivals.append((step.file, later, f" if {moves} {{ {whole[step.file][index]} }}"))
    for name, index, statement in arrivals:
        files[name][index] += statement

    for name, lines in files.items():
        (source / name).write_text("\n".join(lines) + "\n")
    with (source / "lib.rs").open("a") as root:
        root.write(SWITCH)
    return changes


def build(copy: Path) -> str:
    """The program that runs the models."""
    manifest = str(copy / "loom-tests/Cargo.toml")
    command = ["cargo", "test", "--no-run", "--message-format=json-render-diagnostics", "--manifest-path", manifest]
    env = os.environ | {"CARGO_TARGET_DIR": str(ROOT / "loom-tests/target/weakened")}
    messages = subprocess.run(command, env=env, check=True, stdout=subprocess.PIPE, text=True).stdout
    return next(filter(None, (json.loads(line).get("executable") for line in messages.splitlines())))


def passes(program: str, model: str, switch: int | None) -> bool:
    """Each model has a process of its own, since a failure may abort it."""
    env = os.environ | {"WEAKEN": str(switch), "RUST_BACKTRACE": "0"}
    return subprocess.run([program, "--exact", model], env=env, capture_output=True, timeout=300).returncode == 0


def quickest_first(program: str, pool: ThreadPoolExecutor) -> list[str]:
    """The names of the models, which must all pass with nothing weakened."""

    def seconds(model: str) -> float:
        start = time.monotonic()
        if not passes(program, model, None):
            sys.exit(f"{model} fails with nothing weakened")
        return time.monotonic() - start

    listing = subprocess.run([program, "--list"], check=True, capture_output=True, text=True).stdout
    models = re.findall(r"^(\S+): test$", listing, re.MULTILINE)
    return [model for _, model in sorted(zip(pool.map(seconds, models), models))]


def failing_model(program: str, models: list[str], switch: int, change: str) -> str | None:
    """A change to the cache is tried on the cache's models first, and any other on the others."""
    likeliest_first = sorted(models, key=lambda model: model.startswith("memo") != change.startswith("memo"))
    return next((model for model in likeliest_first if not passes(program, model, switch)), None)


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        for part in ["docs", "src", "loom-tests"]:
            ignore = shutil.ignore_patterns("target")
            shutil.copytree(ROOT / part, copy / part, ignore=ignore, copy_function=shutil.copy)
        changes = add_switches(copy / "src")
        program = build(copy)
    unnoticed = 0
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        models = quickest_first(program, pool)
        failures = pool.map(lambda numbered: failing_model(program, models, *numbered), enumerate(changes))
        for change, model in zip(changes, failures):
            unnoticed += model is None
            print(f"{change}: {model or 'NO MODEL FAILS'}", flush=True)
    return 1 if unnoticed else 0


if __name__ == "__main__":
    sys.exit(main())
