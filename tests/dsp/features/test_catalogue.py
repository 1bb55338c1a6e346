import re
import runpy

import numpy as np
import pytest

from dsp.features import (
    CATALOGUE,
    CONTEXT_NAMES,
    CONTEXT_SIZE,
    PULSE_NAMES,
    SEGMENT_NAMES,
    context_features,
    pulse_features,
    segment_features,
)
from dsp.features.catalogue import STUDIES
from dsp.features.derived import Derived, evaluate, parse, ratio
from dsp.features.formulas import Program
from dsp.gaussians import fit_gaussians
from tests.support.needs import ROOT, shared
from tests.support.pulses import benchmark, real_pulses

RULEFIT = (
    "dO, dP, dT, cT, props, tsys, tdia, tratio, propdt, tp1-dia, tp2-dia, IPR, Am25, Am50, Am75,"
    " Am, AI, RI, RIp1, RIp2, ratio p2-p1, A1, A2, IPA, ms, b/a, c/a, d/a, e/a, AGI, AGIint,"
    " AGImod, tbc, tbd, slopebc, slopebd, IPAD, oPAT, pPAT, msPAT, dicPAT, diaPAT, oPWV, pPWV,"
    " msPWV, dicPWV, diaPWV, RoPAT, RpPAT, RmsPAT, RdicPAT, RdiaPAT, RR, Age, Sex, Height, Weight,"
    " IMC"
)
SUFFIXES = {"ms": "_ms", "1/s": "_per_s", "1/s²": "_per_s2", "Hz": "_hz", "%": "_pct", "cm": "_cm"}


def table_of(pulses):
    return np.array([pulse_features(pulse, fit_gaussians(pulse)) for pulse in pulses])


def copies(names, table):
    """Pairs of which one is a straight line in the other."""
    table = np.where(np.isnan(table), np.nanmean(table, axis=0), table)
    assert [name for name, sd in zip(names, table.std(axis=0), strict=True) if not sd > 1e-9] == []
    alike = np.triu(np.abs(np.corrcoef(table.T)) > 1 - 1e-7, 1)
    return {(names[i], names[j]) for i, j in np.argwhere(alike)}


def test_entries_are_whole_and_named_for_their_units():
    assert len({feature.name for feature in CATALOGUE}) == len(CATALOGUE)
    for feature in CATALOGUE:
        assert re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", feature.name)
        assert feature.name.endswith(SUFFIXES.get(feature.unit, ""))
        assert feature.definition
        assert all(part.partition(": ")[0] in STUDIES for part in feature.source.split("; "))


def test_all_58_rulefit_features_have_an_entry():
    aliases = {alias for feature in CATALOGUE for alias in feature.aliases("RuleFit")}
    assert aliases == set(RULEFIT.split(", "))
    assert len(aliases) == 58


def test_a_typical_beat_has_250_distinct_values_from_its_pulse_alone():
    distinct = [len(np.unique(row[np.isfinite(row)].round(9))) for row in table_of(real_pulses())]
    assert np.percentile(distinct, 5) >= 250


def test_no_feature_of_a_beat_is_a_copy():
    pulses = [p._replace(level=100 + p.level) for p in real_pulses()]  # so that perfusion is known
    table, rng = table_of(pulses), np.random.default_rng(0)
    contexts = rng.uniform(0.1, 1, (len(pulses), CONTEXT_SIZE))
    contexts[:, 0] *= -1
    rest = [
        context_features(values, pulse.points, fit_gaussians(pulse), context)
        for values, pulse, context in zip(table, pulses, contexts, strict=True)
    ]
    lengths = {"height_cm", "ankle_path_cm", "arm_path_cm", "path_difference_cm"}
    found = copies(PULSE_NAMES + CONTEXT_NAMES, np.hstack([table, rest]))
    # Ho's path lengths have offsets, so a ratio with one is not a multiple of that with another.
    assert [pair for pair in found if not set(pair) <= lengths] == []


def test_no_feature_of_a_segment_is_a_copy():
    rows = []
    for header in sorted(shared("uci").glob("*.hea"))[::15]:
        pulses = benchmark()["good_pulses"](header, 30)
        rows.append(segment_features(np.hstack([p.waves[0, ::4] for p in pulses]), 64.0))
    assert copies(SEGMENT_NAMES, np.array(rows)) == set()


def test_only_features_marked_raw_follow_gain_and_offset():
    pulses = [p._replace(level=100.0) for p in real_pulses()[::5]]
    changed = table_of(p._replace(waves=p.waves * 37.1, level=9000.0) for p in pulses)
    same = np.isclose(table_of(pulses), changed, rtol=1e-4, atol=1e-5, equal_nan=True).all(axis=0)
    moved = {name for name, kept in zip(PULSE_NAMES, same, strict=True) if not kept}
    assert moved == {f.name for f in CATALOGUE if f.raw and f.name in PULSE_NAMES}


def test_the_reference_page_is_current():
    script = runpy.run_path(str(ROOT / "scripts" / "write_feature_page.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["page"]()


def test_a_formula_is_python_arithmetic_with_nan_for_the_undefined():
    formulas = {"p": "-u + 2 * v ** 3 / log(v)", "q": "1 / (1 / (u - u))", "w": "when(-u, p)"}
    values = Program(["u", "v"], formulas, ["p", "q", "w"]).run([5.0, 3.0])
    assert values == pytest.approx([-5 + 54 / np.log(3), np.nan, np.nan], nan_ok=True)


@pytest.mark.parametrize("formula", ["typo", "u % 2", "open(u)", "u.real", "'text'"])
def test_a_formula_with_anything_else_is_refused(formula):
    with pytest.raises(ValueError, match="cannot use"):
        Program(["u"], {"p": formula}, ["p"])


def test_ratios_are_made_on_demand():
    columns, names = ["age", "hr_bpm", "si_ms"], ["si_ms", ratio("age", "hr_bpm"), "age/si_ms"]
    matrix = np.array([[30, 60, 200], [45, 0, np.nan]])
    expected = np.array([[200, 0.5, 0.15], [np.nan] * 3])
    np.testing.assert_array_equal(evaluate(names, columns, matrix), expected)
    np.testing.assert_array_equal(Derived(names, columns)(matrix[0]), expected[0])
    assert parse("age/hr_bpm") == ("age", "hr_bpm")
    with pytest.raises(ValueError, match="3 columns"):
        evaluate(names, columns, matrix[:, :2])


@pytest.mark.parametrize("name", ["", "age/", "age/age/age", "age/height"])
def test_a_bad_ratio_is_refused(name):
    with pytest.raises(ValueError, match="feature"):
        Derived([name], ["age"])
