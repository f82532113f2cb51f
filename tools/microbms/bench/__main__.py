"""`python -m microbms.bench [MEASURE ...]`."""

import argparse
import sys

from microbms.bench.budgets import MEASURES, main
from microbms.bench.links import first_of_twenty_packs, storage_with_busy_links
from microbms.bench.writes import (
    settings_writes,
    settings_writes_at_thirty_cells,
    settings_writes_with_everything_on,
)
from microbms.pico import ImageUnavailableError

if __name__ == "__main__":
    writes = settings_writes, settings_writes_at_thirty_cells, settings_writes_with_everything_on
    measures = (*MEASURES, storage_with_busy_links, first_of_twenty_packs, *writes)
    known = {measure.__name__: measure for measure in measures}
    parser = argparse.ArgumentParser(
        prog="python -m microbms.bench", description="Print each budget beside what is measured."
    )
    parser.add_argument("measure", nargs="*", help=f"any of {', '.join(known)}; by default all")
    names = parser.parse_args().measure
    for name in names:
        if name not in known:
            parser.error(f"no measure is called {name}; choose from {', '.join(known)}")
    try:
        main([known[name] for name in known if name in names or not names])
    except ImageUnavailableError as error:
        sys.exit(f"microbms: {error}")
