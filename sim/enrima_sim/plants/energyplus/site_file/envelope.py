"""A zone's areas, heat losses, windows and mass, from the model's surfaces."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from enrima_sim.plants.energyplus.site_file import survey as s
from enrima_sim.plants.energyplus.site_file.survey import Row, Survey
from enrima_sim.plants.energyplus.systems import ModelZone

# ISO 6946's surface resistances, in m²K/W.
_INSIDE_FILM, _OUTSIDE_FILM = 0.13, 0.04
# ISO 13790's classes, in kJ/K per m² of floor, and the depth of a wall that takes part in a day.
_CLASSES = {"very_light": 80, "light": 110, "medium": 165, "heavy": 260, "very_heavy": 370}
_ACTIVE_DEPTH_M, _INSULATING_M2K_W = 0.1, 0.5
_AIR_W_K_PER_M3_S = 1200.0
# The outside film of a wall near the ground, where the wind is weak.
_SHELTERED_FILM = 0.07
# EnergyPlus's codes for what lies outside a surface. A positive one is another surface.
_OUTDOORS, _GROUND = 0, -1
_GLAZED = ("Window", "GlassDoor")


class Envelope:
    """Every figure is for all the copies of a zone together."""

    def __init__(self, survey: Survey, zones: dict[str, ModelZone]):
        self._survey, self._zones, tables = survey, zones, survey.tables
        self._rows = {row["ZoneName"].upper(): row for row in tables["Zones"]}
        self._constructions = {row["ConstructionIndex"]: row for row in tables["Constructions"]}
        materials = {row["MaterialIndex"]: row for row in tables["Materials"]}
        self._layers: dict[int, list[Row]] = defaultdict(list)
        for layer in tables["ConstructionLayers"]:  # From the inside out.
            self._layers[layer["ConstructionIndex"]].insert(0, materials[layer["MaterialIndex"]])
        self._zone_of = {row["SurfaceIndex"]: row["ZoneIndex"] for row in tables["Surfaces"]}
        self._surfaces: dict[int, list[Row]] = defaultdict(list)
        for row in tables["Surfaces"]:
            if row["HeatTransferSurf"]:
                self._surfaces[row["ZoneIndex"]].append(row)
        self._network_w_k = self._reduced_network()

    def tables(self, name: str) -> dict[str, Any]:
        """The keys of the site file's zone of this name."""
        zone, names = self._zones[name], list(self._zones)
        row, k = self._rows[zone.name], names.index(name)
        surfaces, conductances = self._surfaces[row["ZoneIndex"]], self._network_w_k[k]
        kept = {self._rows[each.name]["ZoneIndex"] for each in self._zones.values()}
        area_m2 = zone.copies * sum(
            each["Area"]
            for each in surfaces
            if each["ClassName"] not in _GLAZED
            and self._zone_of.get(each["ExtBoundCond"]) not in kept
        )
        floor_m2 = row["FloorArea"] or row["Volume"] / 3
        leaks_m3_s = self._survey.week(s.INFILTRATION, zone.name).mean()
        loss_w_k = max(conductances.sum(), 0.0)
        return {
            "floor_area_m2": floor_m2 * zone.copies,
            "volume_m3": row["Volume"] * zone.copies,
            "envelope_area_m2": area_m2,
            "envelope_u_w_m2k": round(min(loss_w_k / area_m2, 10.0), 3) if area_m2 else 0.0,
            "infiltration_per_h": round(min(leaks_m3_s * 3600 / row["Volume"], 10.0), 3),
            "construction": self._construction(surfaces, floor_m2),
            "windows": self._windows(surfaces, zone.copies) + self._walls(surfaces, zone.copies),
            "neighbours_kw_k": {
                other: -w_k / 1000
                for other, w_k in zip(names[k + 1 :], conductances[k + 1 :], strict=True)
                if -w_k > max(0.04 * conductances[k], 1.0)
            }
            or None,
            "ground_kw_k": self._ground_w_k(surfaces, zone.name) * zone.copies / 1000 or None,
        }

    def _ground_w_k(self, surfaces: list[Row], zone: str) -> float:
        """The conductance to ground of a set temperature, less what counts as envelope."""
        return sum(
            (self._filmed_w_m2k(each) - self._u_w_m2k(each, zone)) * each["Area"]
            for each in surfaces
            if each["ExtBoundCond"] == _GROUND
        )

    def _filmed_w_m2k(self, surface: Row) -> float:
        bare = self._constructions[surface["ConstructionIndex"]]["Uvalue"]
        outside = surface["ExtBoundCond"]
        films = _INSIDE_FILM + (_INSIDE_FILM if outside > 0 else _OUTSIDE_FILM)
        if surface["ClassName"] in _GLAZED:
            films = 0.0
        return float(1 / (1 / bare + films)) if bare > 0 else 0.0

    def _u_w_m2k(self, surface: Row, zone: str = "") -> float:
        """With the films. The ground's is what loses as much to outdoors, in the zone's January."""
        u_w_m2k, outside = self._filmed_w_m2k(surface), surface["ExtBoundCond"]
        if outside == _GROUND:
            room_c = self._survey.week(s.AIR_TEMP, zone).mean()
            ground_k, outdoor_k = (
                room_c - self._survey.week(each).mean() for each in (s.GROUND_TEMP, s.OUTDOOR_TEMP)
            )
            return float(u_w_m2k * np.clip(ground_k / max(outdoor_k, 10.0), 0.0, 1.0))
        # Other models of the ground keep it about half as cold as the air.
        return u_w_m2k if outside >= _OUTDOORS else min(u_w_m2k, 0.6) / 2

    def _reduced_network(self) -> Any:
        """The conductance matrix of the site's zones, with attics and plenums eliminated.

        A row sums to the zone's loss to outdoors, without its own windows and leaks.
        """
        kept = [self._rows[zone.name] for zone in self._zones.values()]
        rows = kept + [row for row in self._rows.values() if row not in kept]
        at = {row["ZoneIndex"]: k for k, row in enumerate(rows)}
        copies = [row["Multiplier"] * row["ListMultiplier"] for row in rows]
        between, lost = np.zeros((len(rows), len(rows))), np.full(len(rows), 1e-6)
        for k, row in enumerate(rows):
            for surface in self._surfaces[row["ZoneIndex"]]:
                w_k = self._u_w_m2k(surface, row["ZoneName"].upper()) * surface["Area"]
                if surface["ExtBoundCond"] > 0:
                    other = at[self._zone_of[surface["ExtBoundCond"]]]
                    between[k, other] += w_k * min(copies[k], copies[other]) * (other != k)
                elif k >= len(kept) or surface["ClassName"] not in _GLAZED:
                    lost[k] += w_k * copies[k]
            if k >= len(kept):
                leaks_m3_s = self._survey.week(s.INFILTRATION, row["ZoneName"].upper()).mean()
                lost[k] += _AIR_W_K_PER_M3_S * leaks_m3_s * copies[k]
        between = (between + between.T) / 2
        whole, n = np.diag(between.sum(axis=1) + lost) - between, len(kept)
        return whole[:n, :n] - whole[:n, n:] @ np.linalg.solve(whole[n:, n:], whole[n:, :n])

    def _construction(self, surfaces: list[Row], floor_m2: float) -> str:
        capacity_kj_k = 0.0
        for surface in surfaces:
            layers, depth_m = self._layers[surface["ConstructionIndex"]], _ACTIVE_DEPTH_M
            if surface["ExtBoundCond"] > 0 and surface["ClassName"] != "Internal Mass":
                depth_m = min(depth_m, sum(layer["Thickness"] for layer in layers) / 2)
            for layer in layers:
                if layer["Resistance"] > _INSULATING_M2K_W:
                    break
                active_m = min(layer["Thickness"], depth_m)
                depth_m -= active_m
                kj_m3k = layer["Density"] * layer["SpecHeat"] / 1000
                capacity_kj_k += kj_m3k * active_m * surface["Area"]
        kj_m2k = max(capacity_kj_k / floor_m2, 1.0)
        return min(_CLASSES, key=lambda name: abs(math.log(_CLASSES[name] / kj_m2k)))

    def _windows(self, surfaces: list[Row], copies: int) -> list[dict[str, float]]:
        """One for each way that glazing faces, to the nearest 15°."""
        sums: dict[tuple[float, float], Any] = defaultdict(lambda: np.zeros(3))
        for each in surfaces:
            if each["ClassName"] in _GLAZED and each["ExtBoundCond"] == _OUTDOORS:
                area_m2, u_w_m2k, g_value = (
                    self._survey.cell("Exterior Fenestration", each["SurfaceName"].upper(), column)
                    for column in ("Area of One Opening", "Glass U-Factor", "Glass SHGC")
                )
                tilt = round(each["Tilt"] / 15) * 15
                azimuth = round(each["Azimuth"] / 15) * 15 % 360 if tilt else 180
                area_m2 = max(area_m2, each["Area"]) * copies
                sums[azimuth, min(tilt, 90)] += area_m2 * np.array([1.0, u_w_m2k, g_value])
        return [
            {
                "area_m2": area_m2,
                "u_w_m2k": round(min(w_k / area_m2, 10.0), 2),
                "g_value": round(aperture_m2 / area_m2, 2),
                "azimuth_deg": azimuth,
                "tilt_deg": tilt,
            }
            for (azimuth, tilt), (area_m2, w_k, aperture_m2) in sums.items()
        ]

    def _walls(self, surfaces: list[Row], copies: int) -> list[dict[str, float]]:
        """Sunlit walls as windows that lose no heat, as in ISO 13790, to the nearest 45°.

        A roof is left out, since it loses much of its sun again to the sky.
        """
        sums: dict[int, Any] = defaultdict(lambda: np.zeros(2))
        for each in surfaces:
            if each["ClassName"] == "Wall" and each["ExtSolar"]:
                absorbed = self._constructions[each["ConstructionIndex"]]["OutsideAbsorpSolar"]
                passed = min(absorbed * _SHELTERED_FILM * self._u_w_m2k(each), 1.0)
                azimuth = round(each["Azimuth"] / 45) * 45 % 360
                sums[azimuth] += each["Area"] * copies * np.array([1.0, passed])
        return [
            {"area_m2": area_m2, "u_w_m2k": 0, "g_value": g_value, "azimuth_deg": azimuth}
            for azimuth, (area_m2, aperture_m2) in sums.items()
            if (g_value := round(aperture_m2 / area_m2, 3))
        ]
