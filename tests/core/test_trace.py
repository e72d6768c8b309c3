import numpy as np

from enrima_ctl.core.trace import Trace


def test_hvac_electricity_is_that_of_fans_and_heat_pumps_and_nothing_else():
    kw = {
        "zone.main.hvac_electricity_kw": 0.5,
        "flow.electricity.main": -0.5,
        "flow.electricity.heat_pump": -2.0,
        "flow.heat.heat_pump": 7.0,
        "flow.electricity.chp": 3.0,
        "flow.heat.chp": 6.0,
        "flow.electricity.battery": -4.0,
        "flow.electricity.load": -1.0,
        "flow.electricity.sale": -1.0,
        "flow.gas.purchase": 10.0,
    }
    trace = Trace(np.array([0.0, 7200.0]), {name: np.array([v]) for name, v in kw.items()})
    assert trace.totals()["hvac_electricity_kwh"] == 2 * (0.5 + 2.0)
