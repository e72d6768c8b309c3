"""What an operator sees of a bad reading and of what is learnt."""


def test_a_spike_is_a_problem_and_the_commands_reset_and_away_arrive(broker, building, start):
    building.send("sensor/purchase/heat", "400", retain=True)
    start(broker)
    status = building.problem("Reading purchase/heat shows a spike")
    assert status["mode"] == "optimal"
    assert "zone.main.trust" in status["learnt"]

    building.send("command", {"command": "reset", "what": "zones"})
    building.wait("status", lambda s: "Forgetting" in str(s["last_command"]))
    building.send("command", {"command": "away", "days": 21})
    building.wait("status", lambda s: s["away_until"], mode="optimal")
