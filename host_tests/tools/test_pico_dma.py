from ast import literal_eval

import pytest

from host_tests.tools.standin.background_i2c import LAST_WORDS, REPORT, SCRIPT, two_buses
from microbms.pico import ImageUnavailableError, Pico, micropython_image
from microbms.standin.i2c_block import MisuseError
from microbms.uf2 import file_system_uf2


@pytest.mark.pico
def test_dma_runs_i2c_transfers_while_the_core_does_other_things():
    try:
        micropython_image()
    except ImageUnavailableError as error:
        pytest.skip(str(error))
    main = SCRIPT + "time.sleep_ms(100)\nrun(lambda *values: print(values))"
    pico = Pico(two_buses(), file_system_uf2({"main.py": main.encode()}))
    with pytest.raises(MisuseError, match=LAST_WORDS):
        pico.run_until(lambda: ">>> " in pico.console, 3)
    assert list(map(literal_eval, pico.console.splitlines())) == REPORT
    # Three blocking reads of 48 bits each.
    assert pico.i2c_wire_ns == pytest.approx(3 * 48 * 10_000, rel=0.05)
