from enrima_ctl.site.load import change_site, load_site


def test_a_wildcard_changes_every_zone_and_a_named_zone_overrides_it():
    campus = load_site("campus")
    first, *others = campus.zones
    zones = {first: {"comfort": {"min_c": 12}}, "*": {"comfort": {"min_c": 14, "max_c": 25}}}
    changed = change_site(campus, {"zones": zones}).zones
    assert [zone.comfort.min_c for zone in changed.values()] == [12, *[14] * len(others)]
    assert others and all(zone.comfort.max_c == 25 for zone in changed.values())
    assert changed[first].comfort.occupied == campus.zones[first].comfort.occupied
