"""Writes docs/features.md from the catalogue."""

from collections.abc import Iterator
from pathlib import Path

from dsp.features import CONTEXT_NAMES, FAMILIES, PULSE_NAMES, SEGMENT_NAMES, Feature
from dsp.features.catalogue import SEGMENT

PAGE = Path(__file__).resolve().parents[1] / "docs" / "features.md"

INTRODUCTION = f"""\
# Features

<!-- Written by scripts/write_feature_page.py. Edit that, or dsp/features, and run it. -->

A feature is a number that describes a pulse, such as its width or the time from its foot to its
peak. Most are named after [the points on the pulse](signals.md#the-points), which
[this picture](pulse.png) shows. The unit comes last: `t_s_ms` is the time to `s` in milliseconds.

If you are looking for a classic index, start here:

| Index | Feature |
|---|---|
| Crest time | `t_s_ms` |
| Pulse width at half height | `width_50_ms` |
| Augmentation index | `augmentation_index` |
| Reflection index | `am_dia` |
| Stiffness index | `lasi_per_s`, times the wearer's height in metres |
| Ageing index, and b/a | `ageing_index`, `b_over_a` |
| Inflection point area ratio | `area_ratio_dic` |
| Perfusion index | `perfusion_pct` |
| Pulse arrival time (needs an ECG) | `pat_ms` |

## Names and missing values

A beat has {len(PULSE_NAMES)} features of its pulse, and {len(CONTEXT_NAMES)} that also need the \
ECG, the beat before or the wearer's
details. A segment has {len(SEGMENT_NAMES)}. They appear in [tables](extract.md) under these names:

| Name | Taken from |
|---|---|
| `skewness` | one beat; in a window, the median over the last 10 s of good beats |
| `avg_skewness` | the average pulse of the last 20 s |
| `seg_skewness` | the last 30 s of good pulses, joined up; renewed about every 4 s |

The pulse runs from its foot (`on`) to the next (`off`), with the line between the two taken off,
and is scaled so that `s` has a height of 1. So the sensor's gain and offset change no feature,
except those marked *raw*.

A feature is null when a point or detail that it needs is missing. With under 15 Hz of bandwidth,
as from a 25 Hz watch, that includes `a` to `f`, `p1`, `p2`, the tangent, everything from the second
and third derivatives, and the shape of the pulse's spectrum.

Ratios are not stored, apart from those that a study names. A model may take any `A/B` as an input,
such as `age/t_ms_ms`, or `am_b_over_p1/hr_bpm` to adjust for heart rate. That covers Ho's combined
features and the rest of Cisnal's time and intensity ratios.

## Sources

| Source | Study |
|---|---|
| RuleFit | the 58 features in the supplement to a study of beat-wise blood pressure by RuleFit |
| Ho | Ho et al., JMIR Biomed Eng 2025;10:e58756 |
| Hellqvist | Hellqvist et al., Front Cardiovasc Med 2024;11:1350726 |
| Cisnal | the feature supplement to Cisnal et al., IEEE JBHI 2024 |

A source is followed by its own name for the feature or its family. Ho's and Hellqvist's features
are those in their articles' text and tables, not the longer lists in their appendices.
Cisnal's families range over any points, and the choice of points and pairs is ours. So is the exact
form where a study gives only a name, as for most spectral features.

## The five Gaussians

The fit is bounded least squares on 80 even steps of the unit-height pulse, with a weight of 80 from
`a` to `f` and 1 elsewhere. Ho's bounds are unpublished, so these are ours. Each centre has its own
stretch of the pulse, so the components never change places. With T the pulse's length in seconds,
L = min(0.35 √T, 0.6 T) is a typical systole, and m is the time of `ms`, kept within 0.1 L to 0.6 L.

| Component | Centre from | to | Greatest sigma |
|---|---|---|---|
| G1, early forward wave | 0.7 m | m + 0.17 L | 0.25 L |
| G2, late forward wave | there | m + 0.45 L | 0.35 L |
| G3, late systole | there | max(1.05 L, m + 0.6 L) | 0.45 L |
| G4, diastolic wave | there | min(1.55 L, 0.8 T) | 0.5 L |
| G5, run-off | there | 0.92 T | 0.25 T |

Sigma is at least 0.04 L and 0.7 T / 80. Heights lie from 0 to 1.1. Where a sensor's filter pulls
diastole below the feet, G4 and G5 may be negative, to 1.2 times that dip and at most -0.4. Without
`a` the heavy weight starts at 0.4 m, and without `f` it ends at 1.25 L.

G1 to G3 overlap, so their separate heights vary more between beats than the peaks of their sums
(`pf`, `ps` and `pd`) do.

## Adding a feature

Add one call to its family in `dsp/features`, then run `python -m scripts.write_feature_page`:

```text
add("b_to_f_ms", "ms", "Time from b to f", "Cisnal: t", "1000 * (f - b)")
```

The last argument is a formula, in which times are seconds after the foot. `am`, `d1` and `d2` read
the pulse and its derivatives, `area` integrates it, `rise` and `fall` give the times at which it
passes a height, and `when(c, v)` is null unless `c` is positive. A feature that needs a loop is a
function, declared by the `measure` decorator above it and called from `dsp/features/compute.py`.
"""


def _row(feature: Feature, with_scopes: bool) -> str:
    definition = feature.definition + (" (*raw*)" if feature.raw else "")
    cells = [f"`{feature.name}`", feature.unit, definition, feature.source]
    formula = f"`{feature.formula}`" if feature.formula not in ("", feature.name) else ""
    return "| " + " | ".join([*cells, ", ".join(feature.scopes) if with_scopes else formula]) + " |"


def _sections() -> Iterator[str]:
    for family in FAMILIES:
        with_scopes = SEGMENT in family.scopes
        yield f"\n## {family.title}\n\n{family.note}\n"
        yield f"| Name | Unit | Definition | Source | {'Of' if with_scopes else 'Formula'} |"
        yield "|---|---|---|---|---|"
        yield from (_row(feature, with_scopes) for feature in family.features)


def page() -> str:
    return INTRODUCTION + "\n".join(_sections()) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
