"""Sudden steps. Impulses that keep agreeing are no impulses: the sensor's level has moved, or the vehicle has."""

from estimation_nodes.estimators.altitude.sensor_state import PROOF_TIME, Run, SensorState
from estimation_nodes.estimators.altitude.sensors import IMU, LIVE, RANGE, SENSORS
from estimation_nodes.estimators.altitude.state import State

_STEP_TIME = 1.0  # s for which three or more impulses must agree
# Small steps of the ground are common and are believed soon. A large step must outlast any burst of equal spikes.
_GROUND_STEP_TIME, _GROUND_TIME_PER_METRE, _LONGEST_BURST = 0.05, 0.12, 1.2  # s


def is_step(name: str, sensor: SensorState, run: Run) -> bool:
    needed = _STEP_TIME
    if name == RANGE:
        needed = min(_GROUND_STEP_TIME + _GROUND_TIME_PER_METRE * abs(run.residual), _LONGEST_BURST)
    if sensor.is_unproven:
        needed = min(needed, PROOF_TIME)
    return run.length > 2 and not run.interrupted and run.time - run.start >= needed


def is_own_step(state: State, name: str, run: Run) -> bool:
    """Whether any sound sensor did not see it. An IMU can say so only of a step that came between two samples."""
    size, others = run.residual, state.witnesses(but=name)
    is_sudden = run.start - state.sensors[name].accepted < LIVE and abs(run.first - size) < abs(size) / 2
    outvoted = {each for each, drift in state.drifts.items() if 0 < SENSORS[each].notable < abs(drift.recent)}
    sound = [sensor for each, sensor in others.items() if each not in outvoted]
    if IMU in state.live and is_sudden and (name == RANGE or not sound):
        return True
    # A residual within a sensor's noise looks like a small step by chance.
    return any(abs(each.residual - size) > abs(size) / 2 or size**2 < 4 * each.variance for each in sound)
