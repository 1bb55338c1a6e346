"""What a wearer can do about each reason for a missing number."""

import re

# The first pattern that a reason matches decides.
_ADVICE = (
    (r"link .* lost", "Bring the sensor closer and check its battery. It reconnects by itself."),
    (r"no samples", "Check that the sensor is on, worn and in range."),
    (r"input has ended", ""),
    # Ahead of the signal's faults, as these reasons may name any feature.
    (
        r"such as .*\b(age|age_squared|male|height_cm|weight_kg|bmi)\b",
        "Enter the wearer's details.",
    ),
    (
        r"inputs that are missing",
        "Give the model the sensors and details that it was trained with.",
    ),
    (
        r"training range|plausible range|pulse's shape does not|ratio is outside",
        "Check the sensor's fit. The model may not suit this wearer or sensor.",
    ),
    (r"warming up|not yet matched", "Keep still for a few seconds."),
    (r"calibrat|cuff|reference", "Sit still, take a cuff reading and enter it."),
    (r"perfusion", "Warm the hand, or move the sensor a little."),
    (r"clipping", "Lower the sensor's gain, or shield it from bright light."),
    (r"movement|noise|few good pulses", "Keep still, and check that the sensor sits snugly."),
    (r"irregular|outside 40|normal beats", "Rest. Estimates resume when the rhythm is steady."),
    (
        r"flat|missing|gap|no heartbeat|too few",
        "Check the sensor's contact with the skin; moisten a strap's electrodes.",
    ),
    (r"\b(age|height|sex|weight|site)\b", "Enter the wearer's details."),
    (r"needs .*(ECG|PPG)", "Add a sensor that gives it."),
    (r"bandwidth|\bHz\b", "Use a sensor, or a setting, with a higher sample rate."),
    (r"range|trained", "Check the sensor's fit. The model may not suit this wearer or sensor."),
)
_PATTERNS = [(re.compile(pattern), advice) for pattern, advice in _ADVICE]
# Some reasons end in a cure that is worded for the command line.
_COMMAND_LINE_CURE = re.compile(r"[:;] [^:;]*(--\w|`pulsewire ).*")


def explain(reason: str) -> dict[str, str]:
    advice = next((advice for pattern, advice in _PATTERNS if pattern.search(reason)), "")
    return {"why": _COMMAND_LINE_CURE.sub("", reason), "advice": advice}
