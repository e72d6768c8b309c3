"""A car on a tight connection, in ticks of 10 s: car.py [--days N] [--limit KW] [--risk X]

It comes home at irregular times and levels, and its driver sometimes asks for another departure.
The controller reads the main meter, the plug, and a level in whole per cent every five minutes. The
charger follows an order one tick late. It reads ../shared/data.
"""

import argparse
import time
from collections import Counter
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np
from battery import HOUSE, RETAIL, season

from enrima_ctl.control.controller import Controller
from enrima_ctl.core.requests import ChargeRequest
from enrima_ctl.daemon.clock import TokenBucket
from enrima_ctl.daemon.watch import Watch
from enrima_ctl.site.load import parse_site
from enrima_sim.plants.household import household_kw
from enrima_sim.plants.sensors import Senses

TICK_S, LEAST_KW, MOST_KW, EFFICIENCY, CAPACITY_KWH = 10, 4.14, 11.0, 0.92, 60
CAR = {
    "kind": "ev",
    "capacity_kwh": CAPACITY_KWH,
    "max_charge_kw": MOST_KW,
    "plugged_in": [{"days": ["sun", "mon", "tue", "wed", "thu"], "from": "18:00", "to": "07:00"}],
}
METER, PLUG, LEVEL = "purchase/electricity", "plugged/car", "level/car"


@dataclass
class Stay:
    """A time on the charger. ``asked_at`` is when its driver names the departure and target."""

    start: float
    end: float
    level: float
    target: float = 0.8
    asked_at: float = np.inf


def draw_stays(first: datetime, days: int, seed: int) -> list[Stay]:
    """One a night. On Fridays and Saturdays the site file expects none."""
    random, stays = np.random.default_rng([seed, 13]), []
    for day in (first + timedelta(days=n) for n in range(days - 1)):
        comes = random.uniform(22, 28) if random.random() < 0.15 else random.normal(18, 1.5)
        leaves, level = 31.0, random.uniform(0.1, 0.7)
        if day.weekday() in (4, 5):
            leaves = min(comes + random.uniform(1, 16), 35)
        if asks := random.random() < 0.15:
            leaves = max(random.uniform(27, 31), comes + 1)
        start, end = ((day + timedelta(minutes=int(60 * h))).timestamp() for h in (comes, leaves))
        stays.append(Stay(start, end, level))
        if asks:
            stays[-1].target, stays[-1].asked_at = random.choice([0.8, 0.9, 1.0]), start + 120
    return stays


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=363)
    parser.add_argument("--limit", type=float, default=11.0)
    parser.add_argument("--risk", type=float, default=1.0)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    electricity = RETAIL | {"load_kw": 0.5, "max_purchase_kw": given.limit}
    tables = HOUSE | {"equipment": {"car": CAR}, "control": {"risk_aversion": given.risk}}
    site = parse_site(
        tables | {"carriers": HOUSE["carriers"] | {"electricity": electricity}}, "car"
    )
    scenario = season(site, 1, given.days, given.seed)
    start_s, prices = scenario.start_s, scenario.steps["carrier.electricity.price_eur_kwh"]
    load_kw = household_kw(given.days, given.seed)
    stays = draw_stays(datetime.fromtimestamp(start_s, site.location.zone), given.days, given.seed)
    controller, watch, senses = Controller(site), Watch(site, False), Senses(scenario)
    extra, counts = TokenBucket(burst=10, every_s=60.0), Counter[str]()
    waiting, requests, orders, cause = iter(stays), {}, {}, None
    stay, latest, bought = next(waiting), {}, []
    level = best = plain = stay.level
    over_s = longest_s = ours_eur = plain_eur = order_kw = 0.0
    warned_at, began = None, time.process_time()
    for now in range(int(start_s), int(stays[-1].end) + 1, TICK_S):
        if now >= stay.end:
            counts["stays"] += 1
            counts["could be met"] += (could := best >= stay.target)
            counts["met"] += could and level >= stay.target - 0.005
            if could and level < stay.target - 0.005:
                print(f"Missed: {stay}, left at {level:.1%}; {best:.1%} was possible")
            is_known = stay.asked_at < now or now % 3600 == 0
            if is_known and level < stay.target - 0.02:
                counts["short at a known departure"] += 1
                counts["of these, reported 30 minutes ahead"] += now - (warned_at or now) >= 1800
            if (stay := next(waiting, None)) is None:
                break
            level = best = plain = stay.level
            warned_at = None
        is_in, house_kw = now >= stay.start, load_kw.item(int(now - start_s) // 60)
        car_kw = order_kw * (is_in and order_kw >= LEAST_KW and level < 1)
        room_kw = min(given.limit - house_kw, MOST_KW)
        gain, eur = (
            EFFICIENCY * TICK_S / 3600 / CAPACITY_KWH,
            prices.item(int(now - start_s) // 3600),
        )
        level, ours_eur = level + car_kw * gain, ours_eur + car_kw * eur * TICK_S / 3600
        if is_in and room_kw >= LEAST_KW:
            best += room_kw * gain
            plain_eur += room_kw * eur * TICK_S / 3600 * (plain < stay.target)
            plain = min(plain + room_kw * gain, stay.target)
        over_s = (over_s + TICK_S) * (car_kw > 0 and house_kw + car_kw > given.limit + 0.05)
        longest_s = max(longest_s, over_s)
        counts["seconds over the limit"] += TICK_S * (over_s > 0)
        latest |= {METER: house_kw + car_kw, PLUG: float(is_in)}
        if is_in and (now % 300 == 0 or now == stay.start):
            latest[LEVEL] = round(level, 2)
        bought.append(latest[METER])
        if now == stay.asked_at:
            requests, cause = {"car": ChargeRequest("car", now, stay.target, stay.end)}, "a command"
        if shed := watch.shed(now, latest, ()):
            orders, counts["cuts"] = shed.setpoints.devices, counts["cuts"] + 1
        cause = cause or watch.cause(now, latest, ())
        if now % 3600 == 0 or (cause and extra.take(now)):
            heard = senses.observe(now, {"zone_temp/main": 21.0})
            readings = {**heard.readings, **latest, METER: float(np.mean(bought))}
            heard = replace(heard, readings=readings, latest=dict(latest), shed_orders=orders)
            decision = controller.step(now, replace(heard, charge_requests=requests))
            watch.take(decision, latest)
            counts[f"decisions, {decision.mode}"] += 1
            if any("will miss" in warning for warning in decision.warnings):
                warned_at = warned_at or now
            orders, cause, bought = decision.setpoints.devices, None, []
        order_kw = orders.get("car", {}).get("power_kw", MOST_KW)
    for name, count in counts.items():
        print(f"{name}: {count}")
    print(f"longest time over the limit: {longest_s:.0f} s")
    print(f"charging cost {ours_eur:.0f} €, against {plain_eur:.0f} € at once")
    print(f"{time.process_time() - began:.0f} CPU seconds")


if __name__ == "__main__":
    main()
