import numpy as np

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.catalog.runner import Runner
from estimation_nodes.inputs.ledger import Ledger


def read_csv(path):
    return np.atleast_1d(np.genfromtxt(path, delimiter=",", names=True))


def runner(name, **parameters):
    definition = DEFINITIONS[name]
    return Runner(definition, definition.settings().updated(parameters), Ledger())


def dropped(ledger):
    return {(name, why): count for name, account in ledger.accounts.items() for why, count in account.dropped.items()}
