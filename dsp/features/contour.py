"""Features that are read off the pulse at its points and between them."""

from dsp.features.catalogue import INPUT_UNITS, Family

_LANDMARKS = ("ms", "s", "dic", "dia")
_DETAILS = ("a", "b", "c", "d", "e", "f", "p1", "p2", "p1_tangent", "y")


def _cited(points: str, sources: dict[str, str], family: str) -> str:
    """A family's source, after those of the studies that single this member out."""
    return f"{sources[points]}; {family}" if points in sources else family


def _pairs(text: str) -> list[list[str]]:
    return [pair.split("-") for pair in text.split()]


TIMES = Family("Times", "Hellqvist's point x lies at `p1_tangent`, so the two share their times.")
add = TIMES.add
add("duration_ms", "ms", "Foot to next foot", "RuleFit: dO; Ho: M; Cisnal: t_v1", "1000 * off")
add("pulse_rate_bpm", "bpm", "Rate of this one pulse", "RuleFit: IPR; Cisnal: f1", "60 / off")
for p in _LANDMARKS + _DETAILS:
    named = {"s": "RuleFit: cT", "dic": "RuleFit: tsys", "p1_tangent": "Hellqvist: Tm x"}
    add(f"t_{p}_ms", "ms", f"Foot to {p}", _cited(p, named, "Ho: n; Cisnal: t"), f"1000 * {p}")
add(
    "t_intersection_ms",
    "ms",
    "Foot to where the tangent at ms meets the baseline",
    "Cisnal: t_IT",
    "1000 * (ms - am(ms) / d1(ms))",
)
for p in _LANDMARKS + _DETAILS:
    named = {"s": "RuleFit: props", "p1_tangent": "Hellqvist: Tm x/Tm ss"}
    text = f"Foot to {p}, as a share of the pulse's length"
    add(f"t_{p}_share", "", text, _cited(p, named, "Cisnal: tn"), f"{p} / off")
for p, q in _pairs(
    "ms-s ms-dic ms-dia ms-off s-dic s-dia s-off dic-dia dic-off dia-off a-b a-s b-s b-c b-d b-e"
    " c-d d-e e-f p1-p2 p1-dia p2-dia b-p1_tangent p1_tangent-s p1_tangent-dia p1_tangent-y"
):
    named = {
        "s-dia": "RuleFit: dT; Hellqvist: Tm SD",
        "s-off": "Ho: P2O",
        "dic-dia": "Hellqvist: Tm ND",
        "dic-off": "RuleFit: tdia",
        "p1-dia": "RuleFit: tp1-dia",
        "p2-dia": "RuleFit: tp2-dia",
        "b-c": "RuleFit: tbc",
        "b-d": "RuleFit: tbd",
    }
    source = _cited(f"{p}-{q}", named, "Cisnal: t")
    add(f"{p}_to_{q}_ms", "ms", f"Time from {p} to {q}", source, f"1000 * ({q} - {p})")
for p, q in _pairs("ms-s s-dic s-dia dic-dia"):
    named = {"s-dia": "RuleFit: propdt; Hellqvist: Tm SD/Tm ss"}
    text = f"Time from {p} to {q}, as a share of the pulse's length"
    source = _cited(f"{p}-{q}", named, "Cisnal: trn")
    add(f"{p}_to_{q}_share", "", text, source, f"({q} - {p}) / off")
add("t_s_over_dic", "", "Rise time over systolic time", "RuleFit: tratio; Cisnal: tr", "s / dic")
add("lasi_per_s", "1/s", "Large-artery stiffness index, for 1 m", "Cisnal: LASI", "1 / (dia - s)")

INTENSITIES = Family(
    "Intensities",
    "Heights are on the unit-height pulse; times `amplitude`, they are in input units. The level"
    " counts as a real DC level when it is over five times the amplitude. Otherwise the sensor has"
    " filtered it out, and perfusion and mNPV are null.",
)
add = INTENSITIES.add
add(
    "amplitude",
    INPUT_UNITS,
    "Height of s over the line between the feet",
    "RuleFit: Am; Ho: A; Cisnal: i",
    "amplitude",
    raw=True,
)
add("level", INPUT_UNITS, "The raw signal at the foot", "Cisnal: i_v", "level", raw=True)
add(
    "perfusion_pct",
    "%",
    "Amplitude over level",
    "Cisnal: p",
    "when(level - 5 * amplitude, 100 * amplitude / level)",
    raw=True,
)
add(
    "mnpv",
    "",
    "Normalised pulse volume: amplitude over itself plus the mean raw signal",
    "Cisnal: mNPV",
    "when(perfusion_pct, amplitude / (amplitude + level + amplitude * mean))",
    raw=True,
)
for p in ("ms", "dic", "dia", *_DETAILS):
    named = {"dia": "RuleFit: RI", "b": "Hellqvist: Am b/Am S"}
    add(f"am_{p}", "", f"Height at {p}", _cited(p, named, "Ho: A; Cisnal: ni"), f"am({p})")
for p, q in _pairs("dia-dic ms-dic ms-dia b-a b-ms"):
    text = f"Height at {p} less that at {q}"
    add(f"am_{p}_minus_{q}", "", text, "Cisnal: ni", f"am({p}) - am({q})")
for p in ("a", "ms", "b", "c", "d"):
    source = f"Hellqvist: Am {p}/Am p1" if p in ("b", "c") else "Cisnal: ir"
    text = f"Height at {p} over that at the tangent's p1"
    add(f"am_{p}_over_p1", "", text, source, f"am({p}) / am(p1_tangent)")
add("augmentation_index", "", "Late less early systolic height", "RuleFit: AI", "am(p2) - am(p1)")
add("augmentation_ratio", "", "Height at p2 over p1", "RuleFit: ratio p2-p1", "am(p2) / am(p1)")
for p in ("p1", "p2"):
    text = f"Height at dia over that at {p}"
    add(f"reflection_index_{p}", "", text, f"RuleFit: RI{p}", f"am(dia) / am({p})")
for p in _LANDMARKS:
    text = f"Mean height after {p} over the mean height before it"
    formula = f"area({p}, off) / (off - {p}) / (area(on, {p}) / {p})"
    add(f"mean_ratio_{p}", "", text, "Cisnal: mean_ir", formula)

DERIVATIVES = Family(
    "Derivatives",
    "Of the unit-height pulse. The slope is left out at s, dic, dia and p2, where it is often zero"
    " by definition.",
)
add = DERIVATIVES.add
for p in ("ms", "a", "b", "c", "d", "e", "f", "p1", "x", "y"):
    named = {"ms": "RuleFit: ms; Hellqvist: ms", "x": "Hellqvist: x", "y": "Hellqvist: y"}
    add(f"d1_{p}_per_s", "1/s", f"Slope at {p}", _cited(p, named, "Cisnal: id"), f"d1({p})")
for p in ("a", "b", "e"):
    text = f"Slope at ms less that at {p}"
    add(f"d1_ms_minus_{p}_per_s", "1/s", text, "Cisnal: id", f"d1(ms) - d1({p})")
for p in ("a", "b", "c", "d", "e", "f", "s", "dic", "dia"):
    add(f"d2_{p}_per_s2", "1/s²", f"Second derivative at {p}", "Ho: A(2); Cisnal: id2", f"d2({p})")
for p in ("b", "c", "d", "e", "f"):
    named = {q: f"RuleFit: {q}/a" for q in "cde"} | {"b": "RuleFit: b/a; Hellqvist: b/a"}
    text = f"Second derivative at {p} over that at a"
    add(f"{p}_over_a", "", text, _cited(p, named, "Cisnal: ird2"), f"d2({p}) / d2(a)")
add(
    "ageing_index",
    "",
    "(b - c - d - e) / a of the second derivative",
    "RuleFit: AGI; Ho: age index",
    "(d2(b) - d2(c) - d2(d) - d2(e)) / d2(a)",
)
add(
    "ageing_index_be",
    "",
    "(b - e) / a of the second derivative",
    "RuleFit: AGIint; Hellqvist: (b - e)/a",
    "(d2(b) - d2(e)) / d2(a)",
)
add(
    "ageing_index_bcd",
    "",
    "(b - c - d) / a of the second derivative",
    "RuleFit: AGImod; Ho: age index variant",
    "(d2(b) - d2(c) - d2(d)) / d2(a)",
)
for p in ("c", "d"):
    text = f"Slope of the second derivative's chord from b to {p}, over a"
    formula = f"(d2({p}) - d2(b)) / ({p} - b) / d2(a)"
    add(f"slope_b{p}_per_s", "1/s", text, f"RuleFit: slopeb{p}", formula)
add(
    "spring_constant_per_s2",
    "1/s²",
    "Curvature at s over the rise from ms to s; negative, as s is a peak",
    "Hellqvist: k",
    "d2(s) / (1 - am(ms))",
)

AREAS = Family("Areas", "Under the unit-height pulse, so in units of time.")
add = AREAS.add
for p, q in _pairs(
    "on-off on-ms on-s on-dic on-dia on-b on-p1_tangent ms-s ms-dic s-dic s-dia s-off dic-dia"
    " dic-off dia-off a-b b-d"
):
    source = _cited(f"{p}-{q}", {"on-dic": "RuleFit: A1", "dic-off": "RuleFit: A2"}, "Cisnal: A")
    add(f"area_{p}_{q}_ms", "ms", f"Area from {p} to {q}", source, f"1000 * area({p}, {q})")
for p, q in _pairs("on-ms on-s on-dic on-dia ms-s s-dic s-dia dic-dia"):
    text = f"Share of the area that lies from {p} to {q}"
    add(f"area_{p}_{q}_share", "", text, "Cisnal: ART", f"area({p}, {q}) / area(on, off)")
for p in _LANDMARKS:
    source = _cited(p, {"dic": "RuleFit: IPA"}, "Cisnal: ARs")
    text = f"Area after {p} over the area before it"
    add(f"area_ratio_{p}", "", text, source, f"area({p}, off) / area(on, {p})")
add("ipad", "", "Area ratio at the notch, plus d / a", "RuleFit: IPAD", "area_ratio_dic + d_over_a")

SLOPES = Family("Slopes", "Of chords on the unit-height pulse.")
add = SLOPES.add
for p, q in _pairs(
    "on-ms on-s on-dic on-dia on-a on-b on-p1_tangent ms-s s-dic s-off dic-dia dic-off dia-off"
):
    formula = f"(am({q}) - am({p})) / ({q} - {p})"
    add(f"slope_{p}_{q}_per_s", "1/s", f"Slope from {p} to {q}", "Cisnal: SLP", formula)
for p in (*_LANDMARKS, "a", "b"):
    text = f"Slope from on to {p}, with the pulse's length as 1"
    add(f"slope_on_{p}_normalised", "", text, "Cisnal: nSLP", f"slope_on_{p}_per_s * off")

WIDTHS = Family(
    "Widths",
    "From the last rise through a height before s to the last fall through it, so a notch that"
    " dips below the height does not cut the width short. The RuleFit supplement describes Am25,"
    " Am50 and Am75 as rise times and tabulates widths; both are here.",
)
add = WIDTHS.add
for percent in (10, 25, 33, 50, 66, 75, 90):
    up, down, at = f"rise({percent / 100})", f"fall({percent / 100})", f"at {percent} % height"
    source = "Cisnal: BW"
    if percent % 25 == 0:
        rulefit = f"RuleFit: Am{percent}"
        source = f"{rulefit}; {source}"
        add(f"rise_{percent}_ms", "ms", f"Foot to the upstroke {at}", rulefit, f"1000 * {up}")
    add(f"width_{percent}_ms", "ms", f"Width {at}", source, f"1000 * ({down} - {up})")
    early, late = f"systolic_width_{percent}_ms", f"diastolic_width_{percent}_ms"
    add(early, "ms", f"Width before s {at}", "Cisnal: SBW", f"1000 * (s - {up})")
    add(late, "ms", f"Width after s {at}", "Cisnal: DBW", f"1000 * ({down} - s)")
    text = f"Width after s over width before s {at}"
    add(f"width_{percent}_ratio", "", text, "Cisnal: BWR", f"{late} / {early}")
