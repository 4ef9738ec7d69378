"""`calibrate` on made-up rigs whose errors are known."""

import json

import numpy as np
import pymap3d
import pytest
import yaml
from calibrate_scenes import errors, pixel_rows, random_rig, roughly, wandering, write_csv, write_rig
from scipy.spatial.transform import Rotation

CENTRE = np.array([8.0, -10, 28])


@pytest.fixture
def random():
    return np.random.default_rng(1)


@pytest.fixture
def calibrate(cli, tmp_path, monkeypatch):
    """Gives the status, the text, and the parameters that were written.

    The held-out trial and the picture take longer than the fit, so only tests that ask for the `whole` have them.
    """

    def run(name, *options, whole=False):
        out = tmp_path / "rig.yaml"
        with monkeypatch.context() as patch:
            if not whole:
                patch.setattr("estimation_nodes.fitting.calibrate.held_out_trial", lambda *arguments: None)
                patch.setattr("matplotlib.figure.Figure.savefig", lambda figure, path, **options: path.touch())
            status, text = cli("calibrate", name, tmp_path / "input.csv", "--out", out, *options)
        return status, text, yaml.safe_load(out.read_text())["/**"]["ros__parameters"] if out.exists() else None

    return run


def film(folder, random, cameras, courses, seconds=40, false=0.0):
    rows = sorted(row for each in cameras for row in pixel_rows(random, each, courses, seconds, 5.0, false))
    write_csv(folder / "input.csv", "t,receiver,u,v", rows)


def test_a_rig_with_no_orientations_is_found_among_two_objects_and_false_pixels(calibrate, cli, random, tmp_path):
    cameras = random_rig(random, 4, CENTRE)
    film(tmp_path, random, cameras, [wandering(random, CENTRE) for _ in range(2)], false=1.0)
    status, text, found = calibrate("bearings", *write_rig(tmp_path, roughly(random, cameras), False), whole=True)
    assert status == 0, text
    assert np.less(errors(cameras, found), (0.3, 0.2, 0.02)).all()
    assert "only as good as the rough positions" in text
    assert "given orientation" not in text
    assert (tmp_path / "rig.png").read_bytes().startswith(b"\x89PNG")

    (tmp_path / "receivers.csv").unlink()
    film(tmp_path, random, cameras, [wandering(random, CENTRE, (10, 10, 4))], seconds=12)
    cli("replay", "bearings", tmp_path / "input.csv", "--config", tmp_path / "rig.yaml", "--out", tmp_path / "out")
    assert json.loads((tmp_path / "out/summary.json").read_text())["verdict"] == "ok"
    assert len(set(np.genfromtxt(tmp_path / "out/tracks.csv", delimiter=",", names=True)["id"])) == 1


def test_only_what_is_wrong_is_changed(calibrate, random, tmp_path):
    given = random_rig(random, 5, CENTRE, clocks=0)
    true = [*given[:2], given[2]._replace(rotation=Rotation.from_rotvec([0.1, 0.2, 0.6]) * given[2].rotation)]
    true += [given[3]._replace(focal_scale=1.04), given[4]._replace(clock_offset=3.0, clock_rate=1e-3)]
    film(tmp_path, random, true, [wandering(random, CENTRE)], seconds=70)
    status, text, found = calibrate("bearings", *write_rig(tmp_path, given, turned=True))
    assert status == 0, text
    for each in true:
        turn = Rotation.from_euler("xyz", found[f"receivers.{each.name}.orientation"]) * each.rotation.inv()
        assert found[f"receivers.{each.name}.position"] == pytest.approx(each.position, abs=1e-6)
        assert turn.magnitude() < (2e-3 if each.name == "cam2" else 1e-8)
    others = {name.removeprefix("receivers.") for name in found if "clock" in name or "focal" in name}
    assert others == {"cam3.focal_scale", "cam4.clock_offset", "cam4.clock_rate", "cam4.clock_epoch", "cam4.clock_span"}
    assert found["receivers.cam3.focal_scale"] == pytest.approx(1.04, abs=0.003)
    offset, rate, epoch = (found[f"receivers.cam4.clock_{name}"] for name in ("offset", "rate", "epoch"))
    assert (rate, offset + rate * (100 - epoch)) == pytest.approx((1e-3, 3.0), rel=0.005, abs=3e-4)
    assert (epoch, found["receivers.cam4.clock_span"]) == pytest.approx((132, 35), abs=3)
    assert "The recording" not in text


def test_fixed_values_stay_and_wrong_ones_are_refused(calibrate, random, tmp_path):
    true = random_rig(random, 3, CENTRE, clocks=0.2)
    film(tmp_path, random, true, [wandering(random, CENTRE)])
    options = write_rig(tmp_path, [true[0], *roughly(random, true[1:])], turned=True)
    status, text, found = calibrate("bearings", *options, "--fix", "cam0", "--stddev", "cam1.position:=10")
    assert status == 0, text
    assert found["receivers.cam0.position"] == pytest.approx(true[0].position, abs=1e-6)
    assert "receivers.cam0.clock_offset" not in found
    assert found["receivers.cam1.clock_offset"] == pytest.approx(true[1].clock_offset - true[0].clock_offset, abs=0.02)

    status, text, kept = calibrate("bearings", *options, "--fix", "position", "--fix", "orientation")
    assert (status, kept) == (2, found)
    assert "fixed or stated" in text


def test_a_gps_track_anchors_the_rig(calibrate, random, tmp_path):
    cameras, course, times = random_rig(random, 3, CENTRE), wandering(random, CENTRE), np.arange(0, 60, 0.2)
    film(tmp_path, random, cameras, [course], seconds=60)
    places = pymap3d.enu2geodetic(*(course(times) + random.normal(0, 0.1, (len(times), 3))).T, 47, 8, 400)
    gps = write_csv(tmp_path / "gps.csv", "t,latitude,longitude,altitude", np.column_stack([100 + times, *places]))
    options = write_rig(tmp_path, [each._replace(position=each.position + 3) for each in cameras], turned=False)
    status, text, found = calibrate("bearings", *options, "--gps", gps, "-p", "origin:=[47, 8, 400]")
    assert status == 0, text
    for each in cameras:
        assert found[f"receivers.{each.name}.position"] == pytest.approx(each.position, abs=0.6)
        assert found[f"receivers.{each.name}.clock_offset"] == pytest.approx(each.clock_offset, abs=0.05)
    assert not [name for name in found if "clock_rate" in name]


def test_a_camera_that_shared_no_view_is_named_and_left_out(calibrate, random, tmp_path):
    cameras, course = random_rig(random, 4, CENTRE, clocks=0.2), wandering(random, CENTRE)
    rows = [row for each in cameras[:3] for row in pixel_rows(random, each, [course], 40, 5.0)]
    rows += pixel_rows(random, cameras[3], [wandering(random, CENTRE)], 40, 5.0)
    write_csv(tmp_path / "input.csv", "t,receiver,u,v", sorted(rows))
    options = write_rig(tmp_path, roughly(random, cameras), turned=False)
    status, text, found = calibrate("bearings", *options, "--max-clock-offset", 2)
    assert status == 0, text
    assert "Calibrated 3 of 4" in text
    assert "cam3 is NOT calibrated" in text
    assert not [name for name in found if "cam3" in name]
    assert np.less(errors(cameras[:3], found), (0.4, 0.3, 0.02)).all()


@pytest.mark.parametrize(
    ("count", "course", "said"),
    [
        (3, lambda times: CENTRE + 0 * times[:, None], "hover"),
        (3, lambda times: CENTRE + np.outer(np.sin(times / 5), [20, 10, 0]), "straight line"),
        (5, lambda times: CENTRE + 15 * np.cos(times[:, None] / 3 + [0, np.pi / 2, 0]) * [1, 1, 0], "steady circle"),
        (2, wandering(np.random.default_rng(2), CENTRE), "one row"),
    ],
)
def test_what_cannot_be_determined_is_said_and_nothing_is_written(calibrate, random, tmp_path, count, course, said):
    cameras = random_rig(random, count, CENTRE, clocks=0.1)
    film(tmp_path, random, cameras, [course])
    options = write_rig(tmp_path, roughly(random, cameras), turned=False)
    status, text, found = calibrate("bearings", *options, "--max-clock-offset", 1)
    assert (status, found) == (2, None)
    assert said in text
    assert not (tmp_path / "rig.png").exists()


def polar_rows(random, name, place, course, period, *, yaw=0.0, late=0.0, longer=0.0, measures="rae"):
    """A sensor that is turned by `yaw`, stamps `late`, and reads `longer`. It has a false plot in each scan."""
    times = np.arange(random.uniform(0, period), 100, period)
    points = np.concatenate([course(times), random.uniform([-900, -900, 50], [900, 900, 300], (len(times), 3))])
    x, y, z = (points - place).T
    true = [np.sqrt(x * x + y * y + z * z) + longer, np.arctan2(y, x) - yaw, np.arctan2(z, np.hypot(x, y))]
    noisy = np.transpose(true) + random.normal(0, [3, 0.003, 0.003], (len(x), 3))
    return [
        (100 + time + late, name, *(value if part in measures else "" for part, value in zip("rae", row, strict=True)))
        for time, row in zip(np.tile(times, 2), noisy, strict=True)
    ]


def site(random):
    """A course, at an aircraft's pace."""
    course = wandering(random, (0, 0, 200), (500, 500, 80))
    return lambda times: course(times / 3)


@pytest.mark.parametrize("yaw", [0.04, 1.0])
def test_a_radars_pointing_range_and_clock_are_found(calibrate, random, tmp_path, yaw):
    course, places = site(random), {"a": [-900.0, 0, 0], "b": [800.0, 300, 10]}
    rows = polar_rows(random, "a", places["a"], course, 1.0, yaw=yaw, longer=25)
    rows += polar_rows(random, "b", places["b"], course, 0.7, late=1.5)
    write_csv(tmp_path / "input.csv", "t,sensor,range,azimuth,elevation", sorted(rows))
    options = [word for name, place in places.items() for word in ("-p", f"sensors.{name}.position:={place}")]
    status, text, found = calibrate("radar", *options, "--fix", "a.clock_offset", whole=yaw < 1)
    assert status == 0, text
    assert found.pop("sensors.a.orientation") == pytest.approx([0, 0, yaw], abs=0.004)
    assert found.pop("sensors.a.range_offset") == pytest.approx(-25, abs=2.5)
    assert found.pop("sensors.b.clock_offset") == pytest.approx(-1.5, abs=0.1)
    assert found == {f"sensors.{name}.position": place for name, place in places.items()}


@pytest.mark.parametrize(("plots", "rays"), [("rae", "a"), ("ra", "ae")])
def test_a_radar_and_receivers_are_calibrated_together(calibrate, random, tmp_path, plots, rays):
    course, places = site(random), {"one": [800.0, 300, 10], "two": [0.0, -900, 5]}
    rows = polar_rows(random, "radar", [-900, 0, 0], course, 1.0, longer=30, measures=plots)
    rows += polar_rows(random, "one", places["one"], course, 0.3, yaw=-0.08, measures=rays)
    rows += polar_rows(random, "two", places["two"], course, 0.3, late=0.8, measures=rays)
    write_csv(tmp_path / "input.csv", "t,sensor,range,azimuth,elevation", sorted(rows))
    options = [word for name, place in places.items() for word in ("-p", f"receivers.{name}.position:={place}")]
    status, text, found = calibrate("fusion", *options, "-p", "sensors.radar.position:=[-900, 0, 0]", whole=rays == "a")
    assert status == 0, text
    assert found["receivers.one.orientation"] == pytest.approx([0, 0, -0.08], abs=0.003)
    assert found["sensors.radar.range_offset"] == pytest.approx(-30, abs=2.5)
    assert found["receivers.two.clock_offset"] == pytest.approx(-0.8, abs=0.1)


def test_clocks_that_are_further_apart_than_the_search_are_named_as_a_cause(calibrate, random, tmp_path):
    cameras = [each._replace(clock_offset=1e6 * number) for number, each in enumerate(random_rig(random, 3, CENTRE))]
    film(tmp_path, random, cameras, [wandering(random, CENTRE)], seconds=20)
    status, text, found = calibrate("bearings", *write_rig(tmp_path, cameras, turned=True))
    assert (status, found) == (2, None)
    assert "--max-clock-offset" in text


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--fix", "cam1.postion"], "the nearest is cam1.position"),
        (["--stddev", "position:=much"], "cannot read --stddev"),
        (["--max-clock-offset", "nan"], "--max-clock-offset takes"),
        (["--gps", "receivers.csv"], "receivers.csv"),
        (["--out", "receivers.csv"], "would replace an input"),
        (["-p", "cameras_file:="], "not in cameras_file"),
    ],
)
def test_unusable_options_are_refused(calibrate, random, tmp_path, monkeypatch, options, said):
    monkeypatch.chdir(tmp_path)
    cameras = random_rig(random, 3, CENTRE)
    film(tmp_path, random, cameras, [wandering(random, CENTRE)], seconds=5)
    status, text, found = calibrate("bearings", *write_rig(tmp_path, cameras, turned=True), *options)
    assert (status, found) == (2, None)
    assert said in text
