"""The numbers in an estimate of one object, under the names that CSV files give them."""

from typing import Any


def quantities(estimate: Any) -> dict[str, tuple[float, float]]:
    """Value and variance, from an estimate or from its message."""
    if hasattr(estimate, "climb_rate"):
        return {
            "z": (estimate.altitude, estimate.altitude_variance),
            "vz": (estimate.climb_rate, estimate.climb_rate_variance),
            "height": (estimate.height, estimate.height_variance),
            "barometer_drift": (estimate.barometer_drift, estimate.barometer_drift_variance),
        }
    found: dict[str, tuple[float, float]] = {}
    for letter, values, covariance in (
        ("x", estimate.estimate, estimate.covariance),
        ("f", estimate.disturbance, estimate.disturbance_covariance),
    ):
        variances = covariance.ravel()[:: len(values) + 1].tolist() or [0.0] * len(values)
        found |= {f"{letter}{index}": pair for index, pair in enumerate(zip(values.tolist(), variances, strict=True))}
    return found
