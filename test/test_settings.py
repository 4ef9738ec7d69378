import pytest
import yaml

from estimation_nodes.errors import InputError
from estimation_nodes.estimators.altitude import AltitudeSettings
from estimation_nodes.files.parameter_files import parse_assignment, read_parameter_file

KNOWN = AltitudeSettings().parameters()


@pytest.mark.parametrize(("text", "value"), [("1", 1.0), ("1e-3", 0.001), ("0.5", 0.5)])
def test_any_spelling_of_a_number_is_taken(text, value):
    stddev = AltitudeSettings().updated(dict([parse_assignment(f"range_stddev:={text}")])).range_stddev
    assert (stddev, type(stddev)) == (value, float)


@pytest.mark.parametrize(
    ("assignment", "words"),
    [
        ("range_stdev:=1", "range_stdev; the nearest valid one is range_stddev"),
        ("range_stddev:=-1", "range_stddev is -1; give a number from"),
        ("range_stddev:=.nan", "range_stddev"),
        ("range_stddev:=true", "range_stddev"),
        ("range_stddev:=0,5", "range_stddev"),
        ("datum:=sea", "one of auto"),
        ("learn_noise:=2", "true or false"),
        ("range_direction:=[0, 1]", "a list of 3"),
        ("range_direction:=[0, 0, 0]", "no direction"),
        ("range_direction:=[0", "cannot read"),
        ("range_stddev=1", "name:=value"),
    ],
)
def test_a_bad_parameter_is_named_with_the_remedy(assignment, words):
    with pytest.raises(InputError, match=words):
        AltitudeSettings().updated(dict([parse_assignment(assignment)]))


def read(tmp_path, text, node="/uav/altitude_estimator", encoding="utf-8"):
    (tmp_path / "file.yaml").write_text(text, encoding)
    return read_parameter_file(tmp_path / "file.yaml", node, KNOWN)


@pytest.mark.parametrize("node", ["/uav/altitude_estimator", "altitude_estimator"])
@pytest.mark.parametrize(
    "section", ["/**", "/uav/altitude_estimator", "/**/altitude_estimator", "/*/altitude_estimator", "uav/*"]
)
def test_a_section_that_matches_is_read_and_other_nodes_are_left(tmp_path, section, node):
    text = f"'{section}': {{ros__parameters: {{datum: gps}}}}\nother: {{ros__parameters: {{speed: 1}}}}"
    assert read(tmp_path, text, node) == {"datum": "gps"}


def test_a_list_is_read_as_launch_writes_it_and_no_other_python_object_is(tmp_path):
    text = yaml.dump({"/**": {"ros__parameters": {"range_direction": (0.0, 0.5, -1.0)}}})
    assert read(tmp_path, text) == {"range_direction": [0, 0.5, -1]}
    with pytest.raises(InputError, match="correct the YAML"):
        read(tmp_path, yaml.dump({"/**": {"ros__parameters": {"range_direction": range(3)}}}))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_parameter_file_may_be_in_any_encoding(tmp_path, encoding):
    assert read(tmp_path, "# Höhe\n/**:\n  ros__parameters:\n    datum: gps\n", encoding=encoding) == {"datum": "gps"}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("altitude: {ros__parameters: {datum: gps}}", "under /altitude, but the node is /uav/altitude_estimator"),
        ("datum: gps", "datum is not inside a node's section"),
        ("/**: {ros_parameters: {datum: gps}}", "ros__parameters"),
        ("/**:\n  ros__parameters:\n    datum: gps\n    datum: start", "line 4: datum is given twice"),
        ("/**:\n\tros__parameters:", "line 2"),
        ("a: &a {b: *a}", "nested"),
        ("", "empty"),
    ],
)
def test_a_parameter_file_that_would_do_nothing_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)
