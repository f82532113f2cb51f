"""Mutation testing: change the code in one small way, and see whether a test notices.

mutmut makes the mutants. Its runner is not used: it cannot see through the private importer that
loads device code, and it starts pytest anew for each of some three thousand mutants.
"""

from dataclasses import dataclass

LEAST_KILLED_PERCENT = 90


@dataclass(frozen=True)
class Group:
    name: str
    # Both are patterns, from the root of the project.
    sources: tuple[str, ...]
    # Only quick ones, since each survivor runs them all. What others would kill is not counted.
    tests: tuple[str, ...]
    # Whether each survivor must be listed in equivalent.toml.
    strict: bool


GROUPS = (
    Group(
        "protection",
        ("firmware/protection.py", "firmware/guards.py"),
        ("host_tests/firmware/rules/test_*.py",),
        strict=True,
    ),
    Group(
        "power_path",
        ("firmware/power_path.py", "drivers/switches.py"),
        ("host_tests/firmware/rules/test_path_rules.py", "host_tests/drivers/test_switches*.py"),
        strict=True,
    ),
    Group(
        "front_ends",
        (
            "drivers/bq769x0/[!_]*.py",
            "drivers/bq76952/[!_]*.py",
            "drivers/stack*.py",
            "*/i2c_dma.py",
        ),
        ("host_tests/drivers/rules/test_*.py",),
        strict=False,
    ),
)
