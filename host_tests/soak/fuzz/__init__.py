"""Coverage-guided fuzzing of what parses outside bytes. Each target is a row of the report.

libFuzzer ends the process that it runs in, so each target gets its own: see `__main__.py`.
"""

import subprocess
import sys
from importlib.util import find_spec
from tempfile import TemporaryDirectory

from host_tests.soak import Case, Outcome

FINDING = "finding: "
RAN = "inputs: "


def targets():
    from host_tests.soak.fuzz import host_files, host_replies, inverter, jbd, stored, update

    modules = jbd, inverter, update, stored, host_replies, host_files
    return {target.name: target for module in modules for target in module.TARGETS}


def cases(count):
    if find_spec("atheris") is None:
        print("\nfuzz is skipped: atheris is not installed, and exists only for some platforms")
        return []
    known = targets()
    full = sum(target.runs for target in known.values())
    return [
        Case(name, fuzz, (name, max(1, target.runs * (count or full) // full)))
        for name, target in known.items()
    ]


def fuzz(name, runs):
    with TemporaryDirectory() as corpus:
        return fuzz_in(corpus, name, runs)


def fuzz_in(corpus, name, runs):
    command = [sys.executable, "-m", __name__, name, "--runs", str(runs), "--corpus", corpus]
    # Started from here, it would count this process's peak memory toward its own limit.
    command = ["sh", "-c", '"$@"; exit $?', "sh", *command]
    result = subprocess.run(command, capture_output=True, errors="replace", check=False)
    lines = result.stdout.splitlines()
    findings = [line.removeprefix(FINDING) for line in lines if line.startswith(FINDING)]
    ran = [int(line.removeprefix(RAN)) for line in lines if line.startswith(RAN)]
    if result.returncode or not ran:
        findings.append(f"the fuzzer stopped early:\n{result.stderr[-2000:]}")
    return Outcome(max(ran, default=0), findings)
