import pytest

from estimation_nodes import api
from estimation_nodes.inputs.ledger import Ledger


@pytest.mark.parametrize(
    ("received", "dropped", "words"),
    [
        (1, 1, "1 measurement was dropped from 1 message of plots: why"),
        (3, 1200, "1,200 measurements were dropped from 3 messages of plots: why"),
        (0, 40, "40 measurements were dropped from plots: why"),
    ],
)
def test_drops_are_counted_in_plain_words(received, dropped, words):
    ledger = Ledger()
    ledger.receive("plots", received)
    ledger.drop("plots", "bad_entry", "why", dropped)
    assert [each.text for each in ledger.findings({})] == [words]


def test_each_sensor_that_is_to_blame_gets_its_own_cause():
    ledger = Ledger()
    for sensor, cause in (("", "unnamed"), ("east", "first"), ("east", "second"), ("west", "third")):
        ledger.drop("pixels", "bad_pose", cause, sensor=sensor)
    causes = {each.sensor: each.text.partition(": ")[2] for each in ledger.findings({})}
    assert causes == {"east": "first", "west": "third"}


def test_a_stream_counts_what_it_is_given_so_one_late_scan_is_no_warning():
    stream = api.Stream("radar")
    for tick in [*range(40), 30.5]:
        stream.push(api.Scan(tick / 10, [900.0 + 3 * tick], [0.1]))
    stream.flush()
    (finding,) = stream.findings
    assert finding.level == "ok"
    assert finding.text.startswith("1 measurement was dropped from 41 messages")
