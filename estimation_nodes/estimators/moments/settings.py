"""The moment estimator's settings."""

from dataclasses import dataclass

from estimation_nodes.estimators.base import EstimatorSettings
from estimation_nodes.filters.moments.filter import HIGHEST_ORDER
from estimation_nodes.settings import Settings, setting


@dataclass(frozen=True, kw_only=True)
class ModelChoice(Settings):
    """What the estimator and its simulator must agree on."""

    model: str = setting(
        "double_well",
        "`double_well`, `cubic_sensor`, `benes`, `descent`, or yours as `module:Class` or `file.py:Class`.",
    )
    sensor_offset: float = setting(
        100.0, "Descent: horizontal distance of the range sensor from the fall.", "m", limits=(0, 1e6)
    )
    sensor_height: float = setting(0.0, "Descent: z of the range sensor.", "m", limits=(-1e5, 1e5))
    range_stddev: float = setting(
        3.0, "Descent: noise of a range, where a message states none.", "m", limits=(1e-4, 1e4)
    )
    initial_height: float = setting(400.0, "Descent: z at the first sample, known to 10 %.", "m", limits=(1, 1e5))
    terminal_speed: float = setting(
        15.0, "Descent: first guess of the terminal speed, known to 30 %.", "m/s", limits=(0.5, 500)
    )


@dataclass(frozen=True, kw_only=True)
class MomentSettings(ModelChoice, EstimatorSettings):
    sensor_noise_scale: float = setting(
        1.0, "The standard deviation of the model's measurement noise is multiplied by this.", limits=(1e-3, 1e3)
    )
    max_order: int = setting(
        0,
        "Highest moment kept. 0 takes 9, 13 and 5 for one, two and three states, and else 3.",
        limits=(0, HIGHEST_ORDER),
    )
    min_order: int = setting(2, "Lowest order. Set it to `max_order` to fix the order.", limits=(2, HIGHEST_ORDER))
    closure: str = setting(
        "full", "`reduced` takes the mixed cumulants above order 2 as zero.", choices=("full", "reduced")
    )
    skewness_threshold: float = setting(
        0.02, "The order rises while the skewness is above this.", limits=(1e-6, 100), live=True
    )
    kurtosis_threshold: float = setting(
        0.05, "The order rises while the excess kurtosis is above this.", limits=(1e-6, 100), live=True
    )
    point_estimate: str = setting(
        "mean",
        "What `estimate` and the CSV file hold. `median` needs a model with one state.",
        choices=("mean", "mode", "median"),
        live=True,
    )
