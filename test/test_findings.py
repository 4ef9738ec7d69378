import pytest

from estimation_nodes.findings import ERROR, OK, WARN, Finding, FindingLog, describe, verdict, worst_first


def test_the_verdict_is_the_worst_level():
    findings = [Finding(level, "code", "", "") for level in (OK, ERROR, WARN)]
    assert [verdict(findings[:count]) for count in range(4)] == [OK, OK, ERROR, ERROR]
    assert [each.level for each in worst_first(findings)] == [ERROR, WARN, OK]


def test_a_run_keeps_each_stretch_and_the_words_of_the_worst_moment():
    log = FindingLog()
    for time, size in [(100, 1), (101, 7), (102, 3), (106, 0), (110, 2)]:
        log.add(time, [Finding(WARN, "runaway", "gps", f"{size} m off", size)] * bool(size))
    (finding,) = log.all()
    assert describe(finding.record(), 100) == "warn: 7 m off (0.0 to 2.0 s, at 10.0 s)"


@pytest.mark.parametrize(
    ("times", "words"),
    [
        ([[231.61, 231.64]], "(at 231.6 s)"),
        ([[231.64, 231.66]], "(231.6 to 231.7 s)"),
        ([[-0.01, 0.01]], "(at 0.0 s)"),
        ([[1, 2]] * 4, " and 1 more time)"),
        ([[1, 2]] * 5, " and 2 more times)"),
    ],
)
def test_times_read_as_a_person_would_write_them(times, words):
    assert describe({"level": OK, "text": "text", "times": times}, 0).endswith(words)


def test_an_endless_run_takes_bounded_memory_and_still_reaches_its_end():
    log = FindingLog()
    for index in range(2000):
        log.add(10 * index, [Finding(WARN, "a", "", ""), Finding(WARN, "b", str(index), "")])
        log.add(10 * index + 5, [])
    first, *others = log.all()
    assert len(others) < 500
    assert len(first.times) < 100
    assert first.times[-1][1] == 19990
