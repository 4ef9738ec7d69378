"""Flight logs as if they were bags. `sensors.TOPICS` names the main sensors."""

from estimation_nodes.recordings.flight_logs.ardupilot import ArduPilotSource
from estimation_nodes.recordings.flight_logs.telemetry import TelemetrySource
from estimation_nodes.recordings.flight_logs.ulog import UlogSource

__all__ = ["ArduPilotSource", "TelemetrySource", "UlogSource"]
