"""Each estimator's topics, files and simulator, tied together. Nodes and commands work from these alone."""

from estimation_nodes.catalog.altitude import ALTITUDE
from estimation_nodes.catalog.bearings import BEARINGS
from estimation_nodes.catalog.definition import Definition
from estimation_nodes.catalog.disturbance import DISTURBANCE
from estimation_nodes.catalog.moments import MOMENTS
from estimation_nodes.catalog.radar import RADAR

DEFINITIONS: dict[str, Definition] = {
    definition.name: definition for definition in (ALTITUDE, RADAR, BEARINGS, DISTURBANCE, MOMENTS)
}
