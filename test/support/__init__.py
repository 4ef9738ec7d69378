import numpy as np

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.catalog.runner import Runner
from estimation_nodes.inputs.ledger import Ledger
from estimation_nodes.messages.common import set_vector, stamped


def read_csv(path):
    return np.atleast_1d(np.genfromtxt(path, delimiter=",", names=True))


def runner(name, **parameters):
    definition = DEFINITIONS[name]
    return Runner(definition, definition.settings().updated(parameters), Ledger())


def dropped(ledger):
    return {(name, why): count for name, account in ledger.accounts.items() for why, count in account.dropped.items()}


def deliver(driver, topic, message):
    return driver.receive(next(source for source in driver.inputs if source.topic == topic), message, 10**11)


def transforms(types, *links):
    """A TFMessage from (time, parent, child, position, yaw)."""
    message = types.new("tf2_msgs/msg/TFMessage")
    for time, parent, child, position, yaw in links:
        link = stamped(types, "geometry_msgs/msg/TransformStamped", round(time * 1e9), parent)
        link.child_frame_id = child
        set_vector(link.transform.translation, position)
        link.transform.rotation.z, link.transform.rotation.w = float(np.sin(yaw / 2)), float(np.cos(yaw / 2))
        message.transforms.append(link)
    return message
