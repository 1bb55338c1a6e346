"""Features that need more than the pulse: the ECG, the beat before, or the wearer."""

from dsp.features.catalogue import CONTEXT, INPUT_UNITS, Family

# What formulas call the values of a context. Times are seconds after the foot, so R's is negative.
CONTEXT_INPUTS = (
    *("r", "t_wave", "rr", "peak_interval", "r_amplitude", "t_amplitude", "absolute"),
    *("age", "male", "height_cm", "weight_kg", "baseline_sbp", "baseline_dbp"),
)
R_S, T_WAVE_S, RR_S, PEAK_INTERVAL_S, R_AMPLITUDE, T_AMPLITUDE, ABSOLUTE = range(7)
AGE, MALE, HEIGHT_CM, WEIGHT_KG, BASELINE_SBP, BASELINE_DBP, CONTEXT_SIZE = range(7, 14)

ECG = Family(
    "ECG and arrival times",
    "Plain times from R or T are given for a relative PAT too, when only their changes mean"
    " anything. Those with `absolute` in their formula are then null. Height over PAT is a feature"
    " and no pulse wave velocity, as PAT includes the time before the heart ejects.",
    (CONTEXT,),
)
add = ECG.add
add("rr_ms", "ms", "From the R peak before", "RuleFit: RR", "1000 * rr")
add(
    "peak_interval_ms", "ms", "From the systolic peak before", "RuleFit: dP", "1000 * peak_interval"
)
for p, name, alias, others in (
    ("on", "pat", "o", "; Ho: PAT; Hellqvist: PAT"),
    ("ms", "pat_ms_point", "ms", "; Ho"),
    ("s", "pat_s", "p", ""),
    ("dic", "pat_dic", "dic", ""),
    ("dia", "pat_dia", "dia", ""),
):
    add(f"{name}_ms", "ms", f"R to {p}", f"RuleFit: {alias}PAT{others}", f"1000 * ({p} - r)")
    formula = f"when(absolute, ({p} - r) / rr)"
    add(f"{name}_over_rr", "", f"R to {p}, over RR", f"RuleFit: R{alias}PAT", formula)
    text, formula = f"Height over R to {p}", f"when(absolute, height_cm / 100 / ({p} - r))"
    add(f"height_over_{name}_m_per_s", "m/s", text, f"RuleFit: {alias}PWV", formula)
add("pat_ps_ms", "ms", "R to the peak of the systolic wave", "Ho", "t_ps_ms - 1000 * r")
add("pat_g2_ms", "ms", "R to G2", "Ho", "g2_centre_ms - 1000 * r")
add("pat_squared_s2", "s²", "Square of R to foot", "Ho: PAT²", "when(absolute, r * r)")
add(
    "height_over_pat_squared_m2_per_s2",
    "m²/s²",
    "Square of height over PAT",
    "Ho: Height²/PAT²",
    "height_over_pat_m_per_s * height_over_pat_m_per_s",
)
add(
    "npat_ms_per_m",
    "ms/m",
    "PAT over height",
    "Hellqvist: NPAT",
    "when(absolute, 100 * pat_ms / height_cm)",
)
add("t_wave_ms", "ms", "Foot to the T peak", "Ho: n_T", "1000 * t_wave")
add("r_to_t_wave_ms", "ms", "R to the T peak", "Ho", "1000 * (t_wave - r)")
add("r_amplitude", INPUT_UNITS, "Height of the R peak", "Ho", "r_amplitude", raw=True)
add("t_amplitude", INPUT_UNITS, "Height of the T peak", "Ho", "t_amplitude", raw=True)

BODY = Family(
    "The wearer",
    "Ho's path lengths to the ankle (0.8219 H + 12.328 cm) and the arm (0.2195 H - 2.073 cm) and"
    " their difference are straight lines in height, and are here because the study divides by"
    " them. Its two arm lengths take a tape measure, and are left out.",
    (CONTEXT,),
)
add = BODY.add
add("age", "years", "Age", "RuleFit: Age; Ho: age; Cisnal: age", "age")
add("age_squared", "years²", "Square of age", "Ho: age²", "age * age")
add("male", "", "1 for male, 0 for female", "RuleFit: Sex", "male")
add("height_cm", "cm", "Height", "RuleFit: Height; Ho: H", "height_cm")
add("weight_kg", "kg", "Weight", "RuleFit: Weight; Ho: weight; Cisnal: weight", "weight_kg")
add(
    "bmi",
    "kg/m²",
    "Body mass index",
    "RuleFit: IMC; Ho: BMI; Cisnal: bmi",
    "10000 * weight_kg / (height_cm * height_cm)",
)
add("ankle_path_cm", "cm", "Heart to ankle", "Ho: La", "0.8219 * height_cm + 12.328")
add("arm_path_cm", "cm", "Heart to upper arm", "Ho: Lb", "0.2195 * height_cm - 2.073")
add("path_difference_cm", "cm", "Their difference", "Ho: La-Lb", "ankle_path_cm - arm_path_cm")
for name, text in (("baseline_sbp", "systolic"), ("baseline_dbp", "diastolic")):
    add(name, "mmHg", f"The reference's {text} pressure", f"Cisnal: {name}", name)
