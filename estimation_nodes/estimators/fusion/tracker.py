"""The fusion tracker."""

from estimation_nodes.estimators.fusion.settings import FusionSettings
from estimation_nodes.estimators.multi_sensor import MultiSensorTracker


class FusionTracker(MultiSensorTracker):
    """Takes `Scan`s, `Bearings` and `AnchorRange`s in time order. The last two are worked in batches."""

    def __init__(self, settings: FusionSettings | None = None) -> None:
        super().__init__(settings or FusionSettings())
