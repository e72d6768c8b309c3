"""What an operator sees of a bad reading and of what is learnt."""

from daemon.rig import enrima


def test_a_spike_is_a_problem_and_reset_and_away_arrive(broker, building, start, site_file):
    building.send("sensor/purchase/heat", "400", retain=True)
    start(broker, clock_ahead_s=0)
    status = building.problem("Reading purchase/heat shows a spike")
    assert status["mode"] == "optimal"
    assert "zone.main.trust" in status["learnt"]

    building.send("command", {"command": "reset", "what": "zones"})
    building.wait("status", lambda s: "Forgetting" in str(s["last_command"]))
    building.send("command", {"command": "away", "days": 21})
    until = building.wait("status", lambda s: s["away_until"], mode="optimal")["away_until"]
    assert f"empty until {until}" in enrima("status", site_file, "--broker", broker.url).stdout
