"""The disturbance estimator's settings."""

from dataclasses import dataclass
from typing import Any

from estimation_nodes.errors import InputError
from estimation_nodes.estimators.base import EstimatorSettings, optional_inputs_setting
from estimation_nodes.settings import setting

_MATRIX: dict[str, Any] = {"limits": (-1e12, 1e12)}
_LEAST_DRAG = 0.02  # 1/s; with less, the tilt shows next to nothing of the wind


@dataclass(frozen=True, kw_only=True)
class DisturbanceSettings(EstimatorSettings):
    model: str = setting(
        "auto",
        "`auto` is `custom` if `transition` is given, `second_order` for samples of one value, and else `wind`.",
        choices=("auto", "second_order", "wind", "custom"),
    )
    method: str = setting(
        "adaptive",
        "Filter for a linear system. `differencing` is for a constant disturbance.",
        choices=("adaptive", "differencing"),
    )
    position_stddev: float = setting(
        0.5, "Wind model: noise of a fix that states none.", "m", limits=(1e-4, 1e4), live=True
    )
    learn_noise: bool = setting(True, "Wind model, with `adaptive`: learn the fixes' noise.", live=True)
    position_walk: float = setting(
        0.03, "Wind model: random walk of the position, from the noise of `velocity`.", "m/√s", limits=(0, 100)
    )
    response_time: float = setting(
        0.0,
        "Wind model: the lag after a commanded velocity. 0 says that `velocity` is measured against the air.",
        "s",
        limits=(0, 100),
    )
    vehicle: str = setting(
        "auto",
        "Aircraft: `auto` is `fixed_wing` once an airspeed has come, and else `multirotor`.",
        choices=("auto", "fixed_wing", "multirotor"),
    )
    min_airspeed: float = setting(8.0, "Fixed wing: a flight begins only above this.", "m/s", limits=(1, 200))
    drag: float = setting(
        0.0, "Multirotor: deceleration divided by airspeed. 0 learns it, starting from 0.3.", "1/s", limits=(0, 5)
    )
    check_airspeed: bool = setting(True, "Fixed wing: leave out an airspeed that the fixes contradict.", live=True)
    check_position: bool = setting(
        True, "Aircraft: take a sudden step of the fixes for a fault, and not for wind.", live=True
    )
    recovery_time: float = setting(
        1.0,
        "Aircraft: time constant with which `odometry` takes up the step after a gap or a jump. 0 is at once.",
        "s",
        limits=(0, 60),
        live=True,
    )
    optional_inputs: tuple[str, ...] = optional_inputs_setting()
    sensor_noise_scale: float = setting(
        1.0,
        "Models other than `wind`: a factor on the standard deviation of the measurement noise.",
        limits=(1e-3, 1e3),
    )
    step: float = setting(0.0, "Custom: the step of a discrete model. 0 makes it continuous.", "s", limits=(0, 1e6))
    transition: tuple[float, ...] = setting(
        (), "Custom: the state matrix A. All matrices are written row after row.", **_MATRIX
    )
    input_matrix: tuple[float, ...] = setting((), "Custom: the input matrix B, if there is a known input.", **_MATRIX)
    observation: tuple[float, ...] = setting((), "Custom: the measurement matrix S.", **_MATRIX)
    process_noise: tuple[float, ...] = setting((), "Custom: the covariance of q, per step or per second.", **_MATRIX)
    measurement_noise: tuple[float, ...] = setting((), "Custom: the covariance of v.", **_MATRIX)
    disturbance_matrix: tuple[float, ...] = setting(
        (), "Custom: a matrix E that confines the disturbance to f = E d. Empty lets f be anything.", **_MATRIX
    )
    initial_state: tuple[float, ...] = setting(
        (), "Custom: the state at the first sample. Empty takes it from that sample.", **_MATRIX
    )
    initial_covariance: tuple[float, ...] = setting(
        (), "Custom: the covariance of `initial_state`. Empty is very wide.", **_MATRIX
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if 0 < self.drag < _LEAST_DRAG:
            raise InputError(f"parameter drag is {self.drag:g}; give at least {_LEAST_DRAG} 1/s, or 0 to learn it")
