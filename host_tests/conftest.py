import gc
import os
from pathlib import Path
from weakref import WeakKeyDictionary

import pytest

from microbms import build, device
from microbms.linking.contents import sources_for
from microbms.product import load_product
from microbms.referee import Referee
from microbms.sim.simulation import Simulation

# How many of each referee's violations have been dealt with. A simulation may serve many tests.
_heard = WeakKeyDictionary()
# Keeps a test's own until it has ended.
_newcomers = []


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "breaks(*rules): the test breaks these rules of the referee on purpose"
    )
    begin = Referee.__init__

    def enrol(referee, simulation):
        begin(referee, simulation)
        _heard[referee] = 0
        _newcomers.append(referee)

    Referee.__init__ = enrol
    build.link = _linking_once(build.link)
    # Each core has a worker already, and the threads of numpy's BLAS would spin on them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_finish():
    """Searching the imported libraries for garbage, again and again, takes a tenth of the time."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000)


def _linking_once(link):
    """Linking takes seconds, and many tests build the same product."""
    programs = {}

    def linked(product, form, room):
        sources = sources_for(product.board) | device.board_sources(product.board_name)
        key = (hash(tuple(sources.items())), product.factory_source(), form, repr(room))
        if key not in programs:
            programs[key] = link(product, form, room)
        return programs[key]

    return linked


@pytest.fixture(autouse=True)
def refereed(request):
    """Every simulation has a referee, however it was made. What one objects to fails the test."""
    yield
    allowed = {rule for mark in request.node.iter_markers("breaks") for rule in mark.args}
    found = []
    for referee, heard in list(_heard.items()):
        found += [str(v) for v in referee.violations[heard:] if v.rule not in allowed]
        _heard[referee] = len(referee.violations)
    _newcomers.clear()
    assert not found, "The referee objects:\n" + "\n".join(found)


@pytest.fixture
def simulate():
    """Makes simulations that are past their self-test. A crash that no test expected fails it."""
    made = []

    def make(profile="bench", board=None, *, chip=None, started=True, **settings):
        simulation = Simulation(load_product(profile, board, settings), **(chip or {}))
        made.append(simulation)
        if started:
            hardware = simulation.hardware
            assert simulation.run_until(lambda: hardware.charge_on and hardware.discharge_on, 8)
            simulation.run_for(0.5)
        return simulation

    yield make
    for simulation in made:
        simulation.close()
        for error in simulation.mcu.crashes:
            raise error
        assert simulation.hardware.display.violations == []
        assert [chip.violations for chip in simulation.hardware.chips if chip.violations] == []


@pytest.fixture(scope="session")
def data():
    """The folder of laboratory logs and captured frames."""
    folder = os.environ.get("MICROBMS_DATA")
    if not folder:
        pytest.skip("MICROBMS_DATA is not set, so there are no laboratory logs or captured frames")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def pico_image():
    from microbms.pico import ImageUnavailableError, micropython_image

    try:
        return micropython_image()
    except ImageUnavailableError as error:
        pytest.skip(str(error))
