"""Published relations for pulse wave velocity, in m/s."""

RATIO_MEAN = 0.765
BRACHIAL_ANKLE_FACTOR = 1.2  # Tanaka et al., J Hypertens 2009;27:2022


def cfpwv_from_ratio(am_b_over_p1: float) -> float:
    """The line implied by the statistics of Hellqvist et al. 2024, who print no coefficients."""
    return 6.8 - 8.95 * (am_b_over_p1 - RATIO_MEAN)


def aopwv_from_cfpwv(cfpwv: float) -> float:
    """Their aortic line, at the amplitude ratio that gives this cfPWV."""
    return 7.6 + 12.05 / 8.95 * (cfpwv - 6.8)


def epwv(age: float, sbp: float, dbp: float, *, risk_factors: bool) -> float:
    """The cfPWV expected at this age and pressure, from European reference values."""
    mean = dbp + 0.4 * (sbp - dbp)
    if risk_factors:
        of_age = 9.587 - 0.402 * age + 4.560e-3 * age**2
        return of_age + mean * (-2.621e-5 * age**2 + 3.176e-3 * age - 1.832e-2)
    return 4.62 - 0.13 * age + 0.0018 * age**2 + mean * (0.0006 * age + 0.0284)


def expected_cfpwv(age: float, sbp: float, dbp: float) -> float:
    """ePWV, passing from the healthy equation at 130/85 to the other at 140/90 without a step."""
    risk = min(max((sbp - 130) / 10, (dbp - 85) / 5, 0.0), 1.0)
    healthy = epwv(age, sbp, dbp, risk_factors=False)
    return healthy + risk * (epwv(age, sbp, dbp, risk_factors=True) - healthy)
