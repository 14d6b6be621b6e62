"""Zelen's rule against equal randomization, in closed form (Wang and Pullman, 2001)."""

from collections.abc import Sequence


def _terms(success: Sequence[float]) -> tuple[float, float]:
    """Return the paper's Δ and 2 − K: the difference in success, and the summed failure rates."""
    return success[0] - success[1], 2 - success[0] - success[1]


def first_arm_probability(success: Sequence[float], patient: int) -> float:
    """Return (2.11), the probability that the patient with this number gets the first arm."""
    gap, failures = _terms(success)
    return 0.5 + gap / 2 * (1 - (1 - failures) ** (patient - 1)) / failures


def first_arm_patients(success: Sequence[float], patients: int) -> float:
    """Return (2.12), the expected number of patients on the first treatment."""
    gap, failures = _terms(success)
    return patients / 2 + gap / (2 * failures) * (
        patients - (1 - (1 - failures) ** patients) / failures
    )


def against_equal_randomization(
    success: Sequence[float], patients: int, horizon: int
) -> dict[str, float]:
    """Return (2.11) for the last patient, (2.12), the bound (2.13), and Table 2.1's fraction."""
    gap, failures = _terms(success)
    settling = (gap / failures) ** 2  # the successes that are lost while the allocation settles
    gain = gap**2 / (2 * failures)  # the successes gained for each patient, once it has
    return {
        "last_allocation_formula": first_arm_probability(success, patients),
        "first_arm_patients_formula": first_arm_patients(success, patients),
        "regret_total_vs_equal_bound": horizon - patients + settling - patients * gain,
        "breakeven_fraction": (1 + settling / horizon) / (1 + gain),
    }
