import numpy as np
import pytest

from dsp import features
from dsp.features import CONTEXT_NAMES, CONTEXT_SIZE, context_features, pulse_features
from dsp.gaussians import fit_gaussians
from tests.support.pulses import AT, analytic_pulse, features_of

KNOWN = {"R_S": -0.2, "T_WAVE_S": 0.07, "RR_S": 0.9, "PEAK_INTERVAL_S": 0.91, "ABSOLUTE": 1}
KNOWN |= {"R_AMPLITUDE": 1.2, "T_AMPLITUDE": 0.3, "AGE": 50, "MALE": 0, "HEIGHT_CM": 160}
KNOWN |= {"WEIGHT_KG": 64, "BASELINE_SBP": 121, "BASELINE_DBP": 78}


def values_with(known):
    context, pulse = np.full(CONTEXT_SIZE, np.nan), analytic_pulse()
    for name, value in known.items():
        context[getattr(features, name)] = value
    fit = fit_gaussians(pulse)
    values = context_features(pulse_features(pulse, fit), pulse.points, fit, context)
    return {n: v for n, v in zip(CONTEXT_NAMES, values, strict=True) if not np.isnan(v)}


def test_every_value():
    pulse = features_of(analytic_pulse())
    wanted = {"rr_ms": 900, "peak_interval_ms": 910, "t_wave_ms": 70, "r_to_t_wave_ms": 270}
    wanted |= {"r_amplitude": 1.2, "t_amplitude": 0.3, "baseline_sbp": 121, "baseline_dbp": 78}
    wanted |= {"age": 50, "age_squared": 2500, "male": 0, "height_cm": 160, "weight_kg": 64}
    wanted |= {"bmi": 25, "ankle_path_cm": 143.832, "arm_path_cm": 33.047}
    wanted |= {"path_difference_cm": 110.785, "npat_ms_per_m": 125, "pat_squared_s2": 0.04}
    wanted |= {"height_over_pat_squared_m2_per_s2": 64}
    wanted |= {"pat_ps_ms": 200 + pulse["t_ps_ms"], "pat_g2_ms": 200 + pulse["g2_centre_ms"]}
    arrivals = {"pat": 200, "pat_ms_point": 291, "pat_dic": 571, "pat_dia": 662}
    for name, ms in (arrivals | {"pat_s": 200 + 1000 * AT["s"]}).items():
        wanted |= {f"{name}_ms": ms, f"{name}_over_rr": ms / 900}
        wanted[f"height_over_{name}_m_per_s"] = 1600 / ms
    assert values_with(KNOWN) == pytest.approx(wanted)


@pytest.mark.parametrize("absolute", [0, np.nan])
def test_a_relative_pat_keeps_the_plain_times_only(absolute):
    lost = values_with(KNOWN).keys() - values_with(KNOWN | {"ABSOLUTE": absolute}).keys()
    assert lost == {name for name in CONTEXT_NAMES if "_over_" in name} | {
        "npat_ms_per_m",
        "pat_squared_s2",
    }


def test_nothing_known_gives_nothing():
    assert values_with({}) == {}


def test_a_context_of_the_wrong_size_is_refused():
    with pytest.raises(ValueError, match="expected"):
        context_features(np.zeros(3), np.zeros(17), np.zeros(16), np.zeros(CONTEXT_SIZE))
