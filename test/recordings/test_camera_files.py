"""Each format, on a rig with no symmetry, against a projection that shares no code with the product."""

import json
import sys
from typing import NamedTuple

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from estimation_nodes.errors import InputError, Rejected
from estimation_nodes.estimators.bearings import BearingSettings
from estimation_nodes.estimators.bearings.cameras import Camera
from estimation_nodes.inputs.ledger import Ledger
from estimation_nodes.messages.bearings import BearingContext
from estimation_nodes.rig_files.cameras import read_cameras
from estimation_nodes.rig_files.rig import Rig

POINT = np.array([6.0, -4, 15])
RADTAN, FISHEYE = [-0.12, 0.03, 0.002, -0.004], [0.05, -0.02, 0.01, -0.003]
RATIONAL = [*RADTAN, 0.005, 0.02, -0.01, 0.003]


class Shot(NamedTuple):
    """camera = turn @ world + shift."""

    intrinsics: list
    distortion: list
    turn: tuple = (0.0, 0.0, 0.0)
    shift: tuple = (0.0, 0.0, 0.0)

    @property
    def matrix(self):
        fx, fy, cx, cy = self.intrinsics
        return [[fx, 0.0, cx], [0.0, fy, cy], [0.0, 0.0, 1.0]]

    @property
    def transform(self):
        return np.r_[np.c_[Rotation.from_rotvec(self.turn).as_matrix(), self.shift], [[0, 0, 0, 1]]]

    def pixel(self):
        x, y, z, _ = self.transform @ [*POINT, 1]
        x, y, r = x / z, y / z, np.hypot(x, y) / z
        if self.distortion is FISHEYE:
            bent = sum(k * np.arctan(r) ** (2 * n + 1) for n, k in enumerate([1, *FISHEYE]))
            seen = np.array([x, y]) * bent / r
        else:
            k1, k2, p1, p2, k3, k4, k5, k6 = [*self.distortion, *[0] * 8][:8]
            radial = np.polyval([k3, k2, k1, 1], r * r) / np.polyval([k6, k5, k4, 1], r * r)
            seen = radial * np.array([x, y]) + 2 * (p2 * x + p1 * y) * np.array([x, y]) + r * r * np.array([p2, p1])
        return tuple(seen * self.intrinsics[:2] + self.intrinsics[2:])


FIRST = Shot([900.0, 870.0, 950.0, 530.0], RADTAN)
A = Shot([910.0, 880.0, 940.0, 520.0], RADTAN, (0.1, -0.2, 0.3), (1.0, -2.0, 0.5))
B = Shot([500.0, 510.0, 640.0, 350.0], FISHEYE, (-0.25, 0.1, 1.2), (-3.0, 0.7, 2.0))
C = Shot([800.0, 790.0, 600.0, 410.0], RATIONAL, (0.05, 0.15, -0.6), (2.0, 1.5, -1.0))


def context(path, **parameters):
    return BearingContext(BearingSettings(cameras_file=str(path)).updated(parameters), Ledger())


def assert_rays_meet(path, shots, **parameters):
    reader = context(path, **parameters)
    assert set(reader.calibrated) == set(shots)
    for name, shot in shots.items():
        look, origin = reader.pixels(0.0, name, [shot.pixel()]), np.linalg.inv(shot.transform)[:3, 3]
        np.testing.assert_allclose(look.origin, origin, atol=1e-9)
        np.testing.assert_allclose(look.directions[0], (POINT - origin) / np.linalg.norm(POINT - origin), atol=1e-8)


def saved(path, text, encoding="utf-8"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding)
    return path


def camchain(shots, imu=False):
    tree = {}
    for index, shot in enumerate(shots):
        tree[f"cam{index}"] = section = {
            "camera_model": "pinhole",
            "intrinsics": list(shot.intrinsics),
            "distortion_model": "equidistant" if shot.distortion is FISHEYE else "radtan",
            "distortion_coeffs": list(shot.distortion),
        }
        if index:
            section["T_cn_cnm1"] = (shot.transform @ np.linalg.inv(shots[index - 1].transform)).tolist()
        if imu:
            section |= {"T_cam_imu": shot.transform.tolist(), "timeshift_cam_imu": -0.02 * (index + 1)}
    return yaml.safe_dump(tree)


def storage(suffix, **matrices):
    flat = {key: np.ravel(value).tolist() for key, value in matrices.items()}
    if suffix == "json":
        return "{ // flags\n" + json.dumps({key: {"type_id": "opencv-matrix", "data": flat[key]} for key in flat})[1:]
    if suffix == "xml":
        nodes = (f'<{key} type_id="opencv-matrix"><data>{" ".join(map(str, flat[key]))}</data></{key}>' for key in flat)
        return f'<?xml version="1.0"?>\n<opencv_storage>{"".join(nodes)}</opencv_storage>'
    return "%YAML:1.0\n---\n" + "".join(f"{key}: !!opencv-matrix\n   dt: d\n   data: {flat[key]}\n" for key in flat)


def anipose(shots, scale=1):
    return "[metadata]\nerror = 0.2\n" + "".join(
        f'[cam_{index}]\nname = "{name}"\nmatrix = {shot.matrix}\ndistortions = {shot.distortion}\n'
        f"rotation = {list(shot.turn)}\ntranslation = {[scale * each for each in shot.shift]}\n"
        + "fisheye = true\n"
        * (shot.distortion is FISHEYE)
        for index, (name, shot) in enumerate(shots.items())
    )


def ros(shot):
    return yaml.safe_dump(
        {
            "camera_name": "narrow_stereo",
            "camera_matrix": {"rows": 3, "cols": 3, "data": np.ravel(shot.matrix).tolist()},
            "distortion_model": "equidistant" if shot.distortion is FISHEYE else "rational_polynomial",
            "distortion_coefficients": {"rows": 1, "data": shot.distortion},
            "projection_matrix": {"data": [700, 0, 600, -70, 0, 700, 400, 0, 0, 0, 1, 0]},
        }
    )


def colmap(folder, images, points="\n"):
    cameras, lines = "# Camera list\n", "# Image list\n"
    for index, (name, (model, shot)) in enumerate(images.items()):
        (fx, fy, cx, cy), (x, y, z, w) = shot.intrinsics, Rotation.from_rotvec(shot.turn).as_quat().tolist()
        values = [fx, fy][: 1 + (fx != fy)] + [cx + 0.5, cy + 0.5, *shot.distortion]
        cameras += f"{index + 7} {model} 1920 1080 {' '.join(map(str, values))}\n"
        lines += f"{index} {w} {x} {y} {z} {' '.join(map(str, shot.shift))} {index + 7} {name}\n{points}"
    saved(folder / "images.txt", lines)
    return saved(folder / "cameras.txt", cameras)


def test_a_camchain_starts_at_cam0_and_goes_by_number(tmp_path):
    shots = [FIRST, *[A, B] * 5, A._replace(shift=(0.0, 1.0, 2.0))]
    assert_rays_meet(saved(tmp_path / "chain.yaml", camchain(shots)), {f"cam{n}": each for n, each in enumerate(shots)})


def test_a_camchain_with_an_imu_has_its_frame_and_clock(tmp_path):
    path = saved(tmp_path / "chain.yaml", camchain([A, B], imu=True))
    assert_rays_meet(path, {"cam0": A, "cam1": B})
    assert context(path).pixels(10.0, "cam1", [B.pixel()]).time == pytest.approx(9.96)


@pytest.mark.parametrize("suffix", ["yml", "xml", "json"])
def test_an_opencv_pair_in_one_file_or_two(tmp_path, suffix):
    lenses = {"M1": FIRST.matrix, "D1": FIRST.distortion, "M2": C.matrix, "D2": [*C.distortion, 0, 0, 0, 0]}
    pose, shots = {"R": C.transform[:3, :3], "T": C.shift}, {"left": FIRST, "right": C}
    assert_rays_meet(saved(tmp_path / f"pair.{suffix}", storage(suffix, **lenses, **pose), "utf-16"), shots)
    saved(tmp_path / f"two/extrinsics.{suffix}", storage(suffix, **pose))
    assert_rays_meet(saved(tmp_path / f"two/intrinsics.{suffix}", storage(suffix, **lenses)), shots)
    assert_rays_meet(tmp_path / "two", shots)


@pytest.mark.parametrize(("old", "new"), [("\n", "\r"), (": ", ":\xa0")])
def test_opencv_yaml_as_editors_leave_it(tmp_path, old, new):
    text = storage("yml", K=C.matrix, D=C.distortion, rvec=C.turn, tvec=C.shift)
    assert_rays_meet(saved(tmp_path / "c.yml", text.replace(old, new)), {"c": C})


def test_a_folder_of_opencv_cameras_with_poses(tmp_path):
    for name, shot, more in (("a", A, ""), ("b", B, "fisheye_model: 1\n")):
        text = storage("yml", cameraMatrix=shot.matrix, dist_coeffs=shot.distortion, rvec=shot.turn, tvec=shot.shift)
        saved(tmp_path / f"{name}.yml", text + more)
    assert_rays_meet(tmp_path, {"a": A, "b": B})
    assert [note for note in context(tmp_path).rig.notes if "a.yml: four coefficients" in note]


@pytest.mark.parametrize("missing", [(), ("tomllib", "tomli")], ids=["as pip installs", "as rosdep does on 3.10"])
def test_anipose_in_millimetres(tmp_path, monkeypatch, missing):
    for name in missing:
        monkeypatch.setitem(sys.modules, name, None)
    shots = {"A": A, "Süd": B, "C": C}
    assert_rays_meet(saved(tmp_path / "calibration.toml", anipose(shots, 1000)), shots, cameras_file_unit=0.001)


@pytest.mark.parametrize("points", ["", "\n", "1.5 2.5 -1 3 4 7 5 6 -1 7 8 9\n"])
@pytest.mark.parametrize("form", ["{}.jpg", "all/{}.jpg", "{}/frame 1.png"])
def test_colmap(tmp_path, form, points):
    simple = A._replace(intrinsics=[900.0, 900.0, 950.0, 530.0], distortion=[-0.1])
    images = {"a": ("OPENCV", A), "b": ("OPENCV_FISHEYE", B), "c": ("FULL_OPENCV", C), "d": ("SIMPLE_RADIAL", simple)}
    for path in (colmap(tmp_path, {form.format(name): each for name, each in images.items()}, points), tmp_path):
        assert_rays_meet(path, {name: shot for name, (_, shot) in images.items()})


def test_a_colmap_camera_that_moves_gets_no_pose(tmp_path):
    shots = {"a/1.jpg": A, "a/2.jpg": A, "b/1.jpg": A, "b/2.jpg": FIRST}
    rig = context(colmap(tmp_path, {name: ("OPENCV", shot) for name, shot in shots.items()})).rig
    assert set(rig.poses) == {"a"}
    assert "b moves between its images" in rig.notes[0]


def test_ros_files_in_a_folder_go_by_their_file_names(tmp_path):
    for name, shot in (("b", B), ("c", C)):
        saved(tmp_path / f"{name}.yaml", ros(shot))
    cameras = read_cameras(tmp_path)
    for name, shot in (("b", B), ("c", C)):
        assert cameras[name].pixel((shot.transform @ [*POINT, 1])[:3]) == pytest.approx(shot.pixel())
    assert cameras["c"].rectified_ray(1300, 400) == pytest.approx((1, 0, 1))


def test_a_lone_lens_serves_the_cameras_that_have_no_other(tmp_path):
    placed = {f"receivers.{name}.position": [0.0, 0.0, 0.0] for name in "ab"}
    reader = context(saved(tmp_path / "ost.yaml", ros(C)), **placed)
    reader.announced["b"] = Camera(np.ravel(A.matrix))
    assert reader.pixels(0, "a", [C.intrinsics[2:]]).directions[0] == pytest.approx([0, 0, 1])
    assert reader.pixels(0, "b", [A.intrinsics[2:]]).directions[0] == pytest.approx([0, 0, 1])
    with pytest.raises(Rejected, match="not in cameras_file"):
        context(saved(tmp_path / "own.yaml", f"a: {{K: {A.matrix}}}"), **placed).pixels(0, "b", [(1, 1)])


def test_receivers_file_and_parameters_win(tmp_path):
    settings = BearingSettings(
        cameras_file=str(saved(tmp_path / "chain.yaml", camchain([A, B, A], imu=True))),
        receivers_file=str(saved(tmp_path / "masts.csv", "receiver,x,y,z,heading\ncam0,1,2,3,40\n")),
    )
    rig = Rig(settings.updated({"receivers.cam1.position": [4.0, 5.0, 6.0], "receivers.cam2.clock_offset": 1.0}))
    assert [rig.poses[name].position.tolist() for name in ("cam0", "cam1")] == [[1, 2, 3], [4, 5, 6]]
    np.testing.assert_allclose(rig.poses["cam1"].rotation, B.transform[:3, :3].T, atol=1e-12)
    assert (rig.aimed, rig.unturned) == ({"cam0"}, set())
    assert rig.offsets == pytest.approx({"cam0": -0.02, "cam1": -0.04, "cam2": 1.0})
    assert "the IMU's frame" in rig.notes[-1]
    assert "cam0, cam1 must be in that frame" in rig.notes[-1]


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("c.yaml", camchain([A]).replace("pinhole", "omni"), "omni-radtan is not supported"),
        ("c.yaml", camchain([A]).replace("radtan", "fov"), "pinhole-fov is not supported"),
        ("c.yaml", camchain([A, B]).replace("cam1", "cam2"), "cam1, which is missing"),
        ("c.yaml", ros(A).replace("rational_polynomial", "double_sphere"), "double_sphere"),
        ("c.yml", storage("yml", K=A.matrix, D=[0.1] * 12), "thin prism is not supported"),
        ("c.yml", storage("yml", K=A.matrix, D=RADTAN, xi=[1.1]), "omnidir is not supported"),
        ("c.yml", storage("yml", K=A.matrix, distorsion=RADTAN), "distorsion should be"),
        ("c.yml", storage("yml", K=A.matrix, R=np.diag([1, 1, -1]), T=A.shift), "mirrors"),
        ("c.yml", storage("yml", K1=A.matrix, K2=A.matrix, R=np.eye(3)), "it has no T"),
        ("c.yml", storage("yml", K=A.matrix).replace("   ", "\t"), "line 4: it has a tab"),
        ("c.xml", storage("xml", K=A.matrix)[:-9], "correct the XML"),
        ("c.json", '{"K": [1], "K": [2]}', "K is given twice"),
        ("c.toml", anipose({"a": A})[:-4], "correct the TOML"),
        ("c.toml", anipose({"a": A}, float("nan")), "not finite"),
        ("cameras.txt", "1 FOV 640 480 500 500 320 240 0.9", "FOV is not supported"),
        ("cameras.txt", "1 PINHOLE 640 480 500 320 240", "has 3 numbers, not 4"),
        ("cameras.bin", "\0\1", "model_converter"),
        ("c.yaml", "target_type: aprilgrid", "names no camera"),
    ],
    ids=lambda value: value[:20],
)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, name, text, words):
    with pytest.raises(InputError, match=f"{name}.*{words}"):
        read_cameras(saved(tmp_path / name, text))
