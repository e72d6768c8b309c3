from enrima_ctl.control.triggers import TriggerMonitor
from enrima_ctl.core.trigger import Trigger


def test_a_reading_must_stay_outside_its_range_and_then_fires_once():
    monitor = TriggerMonitor([Trigger("a surge", "load/electricity", high=3, hold_s=10)])
    loads_kw = {0: 9, 5: 1, 10: 9, 15: 9, 20: 9, 40: 9}
    causes = [monitor.check(at, {"load/electricity": kw}) for at, kw in loads_kw.items()]
    assert causes == [None, None, None, None, "a surge", None]


def test_an_instant_fires_without_readings_and_a_missing_reading_does_not():
    monitor = TriggerMonitor([Trigger("a limit", at_s=50), Trigger("cold", "zone_temp/a", low=19)])
    assert [monitor.check(at, {}) for at in (49, 50, 51)] == [None, "a limit", None]
