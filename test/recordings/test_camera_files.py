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


def openvins(shots, keys=("T_imu_cam",)):
    tree = yaml.safe_load(camchain(shots))
    for section, shot in zip(tree.values(), shots, strict=True):
        section.pop("T_cn_cnm1", None)
        section |= {
            key: (shot.transform if key == "T_cam_imu" else np.linalg.inv(shot.transform)).tolist() for key in keys
        }
    return "%YAML:1.0\n\n" + yaml.safe_dump(tree, default_flow_style=None)


def ost(name, shot, rectification=((1, 0, 0), (0, 1, 0), (0, 0, 1)), baseline=(0, 0, 0)):
    rectified = np.array([[700, 0, 600], [0, 700, 400], [0, 0, 1]])
    parts = {
        "camera matrix": shot.matrix,
        "distortion": [shot.distortion + [0.0] * (shot.distortion is RADTAN)],
        "rectification": rectification,
        "projection": rectified @ np.c_[np.eye(3), baseline],
    }
    rows = {key: "\n".join(" ".join(f"{cell:.12f}" for cell in row) for row in value) for key, value in parts.items()}
    head = f"# oST version 5.0 parameters\n\n[image]\n\nwidth\n1920\n\nheight\n1080\n\n[{name}]\n"
    return head + "".join(f"\n{key}\n{text}\n" for key, text in rows.items())


def easymocap(folder, lenses, poses):
    for file, shots, values in (
        ("intri.yml", lenses, lambda shot: {"K": shot.matrix, "dist": shot.distortion}),
        ("extri.yml", poses, lambda shot: {"R": shot.turn, "Rot": shot.transform[:3, :3], "T": shot.shift}),
    ):
        keys = {f"{key}_{name}": value for name, shot in shots.items() for key, value in values(shot).items()}
        saved(folder / file, storage("yml", **keys) + "names:\n" + "".join(f'  - "{name}"\n' for name in shots))
    return folder


def wildtrack(lenses, poses, shots):
    for name, shot in shots.items():
        text = storage("xml", camera_matrix=shot.matrix, distortion_coefficients=shot.distortion)
        saved(lenses / f"intr_{name}.xml", text)
        turn, shift = (" ".join(map(str, each)) for each in (shot.turn, shot.shift))
        saved(poses / f"extr_{name}.xml", f"<opencv_storage><rvec>{turn}</rvec><tvec>{shift}</tvec></opencv_storage>")


def caliscope(shots, heading="cameras.", as_matrix=False):
    return "".join(
        f"[{heading}{number}]\nrotation_count = 1\nsize = [1920, 1080]\nmatrix = {shot.matrix}\n"
        f"distortions = {shot.distortion}\ntranslation = {list(shot.shift)}\n"
        f"rotation = {shot.transform[:3, :3].tolist() if as_matrix else list(shot.turn)}\n"
        + "fisheye = true\n"
        * (shot.distortion is FISHEYE)
        for number, shot in shots.items()
    )


def notes(path):
    return "\n".join(context(path).rig.notes)


def test_a_camchain_starts_at_cam0_and_goes_by_number(tmp_path):
    shots = [FIRST, *[A, B] * 5, A._replace(shift=(0.0, 1.0, 2.0))]
    assert_rays_meet(saved(tmp_path / "chain.yaml", camchain(shots)), {f"cam{n}": each for n, each in enumerate(shots)})


def test_a_camchain_with_an_imu_has_its_frame_and_clock(tmp_path):
    path = saved(tmp_path / "chain.yaml", camchain([A, B], imu=True))
    assert_rays_meet(path, {"cam0": A, "cam1": B})
    assert context(path).pixels(10.0, "cam1", [B.pixel()]).time == pytest.approx(9.96)


@pytest.mark.parametrize("keys", [["T_imu_cam"], ["T_cam_imu"], ["T_cam_imu", "T_imu_cam"]], ids=" and ".join)
def test_openvins_gives_the_pose_either_way_round(tmp_path, keys):
    path = saved(tmp_path / "chain.yaml", openvins([A, B], keys))
    assert_rays_meet(path, {"cam0": A, "cam1": B})
    assert len(context(path).rig.notes) == 1  # of the world


def test_a_time_shift_for_only_some_cameras_is_named(tmp_path):
    path = saved(tmp_path / "chain.yaml", openvins([A, B]).replace("cam0:\n", "cam0:\n  timeshift_cam_imu: -1.5e-2\n"))
    assert context(path).rig.offsets == {"cam0": -0.015, "cam1": 0}
    assert "no timeshift_cam_imu for cam1" in notes(path)


@pytest.mark.parametrize("shot", [A, B, C], ids=["plumb_bob", "fisheye", "rational"])
def test_ost_text_of_one_camera(tmp_path, shot):
    printed = "D = [0.1, 0.2]\nNone\n[externals]\ntranslation\n0.0 0.0 0.0\n"
    path = saved(tmp_path / "ost.txt", printed + ost("narrow_stereo", shot))
    camera = read_cameras(path)["narrow_stereo"]
    assert camera.pixel((shot.transform @ [*POINT, 1])[:3]) == pytest.approx(shot.pixel())
    assert camera.rectified_ray(1300, 400) == pytest.approx((1, 0, 1))
    assert [("fisheye" in note) for note in context(path).rig.notes] == [True] * (shot is B)


@pytest.mark.parametrize("baseline", [(-0.4, 0, 0), (0, 0.3, 0)], ids=["side by side", "one above the other"])
def test_ost_text_of_a_pair_has_the_pose_in_its_rectification(tmp_path, baseline):
    left, right = Rotation.from_rotvec([0.02, -0.1, 0.05]), Rotation.from_rotvec([-0.03, 0.2, 0.01])
    shot = C._replace(turn=(right.inv() * left).as_rotvec(), shift=right.inv().apply(baseline))
    text = ost("narrow_stereo/left", FIRST, left.as_matrix()) + ost(
        "narrow_stereo/right", shot, right.as_matrix(), baseline
    )
    for path in (saved(tmp_path / "ost.txt", text), tmp_path):
        assert_rays_meet(path, {"left": FIRST, "right": shot})


def test_a_folder_takes_ost_text_but_not_copies_or_other_text(tmp_path):
    for name in ("a.ini", "b.ini", "ost.txt"):
        saved(tmp_path / name, ost("narrow_stereo", A))
    saved(tmp_path / "b.yaml", ros(B))
    saved(tmp_path / "notes.txt", "The camera matrix is from Monday.")
    assert {name: each.model for name, each in read_cameras(tmp_path).items()} == {"a": "plumb_bob", "b": "equidistant"}


@pytest.mark.parametrize("given", ["intri.yml", "extri.yml", ""])
def test_easymocap_by_either_file_or_the_folder(tmp_path, given):
    shots = {"1": A, "2": C, "03": FIRST}
    saved(tmp_path / "annots.json", "[]")
    assert_rays_meet(easymocap(tmp_path, shots, shots) / given, shots)
    assert len(context(tmp_path / given).rig.notes) == 1  # of the world


@pytest.mark.parametrize("name", ["extri.YML", "extri.yaml"])
def test_a_pair_of_files_may_differ_in_suffix(tmp_path, name):
    (easymocap(tmp_path, {"a": A}, {"a": A}) / "extri.yml").rename(tmp_path / name)
    assert_rays_meet(tmp_path / "intri.yml", {"a": A})


def test_easymocap_files_that_do_not_match_say_so(tmp_path):
    easymocap(tmp_path, {"a": A, "b": C}, {"a": A, "c": C})
    path = tmp_path / "extri.yml"
    saved(path, path.read_text().replace(str(list(A.turn)), str(list(B.turn))))
    poses = context(tmp_path).rig.poses
    assert list(poses) == ["a"]
    np.testing.assert_allclose(poses["a"].rotation, B.transform[:3, :3].T, atol=1e-12)
    assert all(words in notes(tmp_path) for words in ("no pose for b", "no lens for c", "R_a and Rot_a differ"))
    saved(path, path.read_text().replace("T_a", "t_a"))
    with pytest.raises(InputError, match=r"extri\.yml, camera a: it has no T_a"):
        context(tmp_path / "intri.yml")


@pytest.mark.parametrize(
    ("lenses", "poses", "given"),
    [("", "", ""), *(("intrinsic_zero", "extrinsic", each) for each in ("", "intrinsic_zero", "extrinsic"))],
)
def test_wildtrack_in_one_folder_or_two(tmp_path, monkeypatch, lenses, poses, given):
    wildtrack(tmp_path / lenses, tmp_path / poses, shots := {"Lab1": A, "Lab2": C})
    assert_rays_meet(tmp_path / given, shots)
    assert_rays_meet(tmp_path / poses / "extr_Lab2.xml", {"Lab2": C})
    monkeypatch.chdir(tmp_path / given)
    assert_rays_meet(".", shots)


def test_the_user_chooses_between_wildtracks_two_sets_of_lenses(tmp_path):
    raw = {"a": A, "b": C}
    undistorted = {name: shot._replace(distortion=[0] * 5) for name, shot in raw.items()}
    for folder, shots in (("intrinsic_original", raw), ("intrinsic_zero", undistorted)):
        wildtrack(tmp_path / folder, tmp_path / "extrinsic", shots)
        assert_rays_meet(tmp_path / folder, shots)
    for given in ("", "extrinsic"):
        with pytest.raises(InputError, match=r"intrinsic_original.* and .*intrinsic_zero.*fits your images"):
            read_cameras(tmp_path / given)


def test_half_of_a_pair_of_files_is_named(tmp_path):
    wildtrack(tmp_path, tmp_path, {"a": A, "b": C})
    (tmp_path / "extr_b.xml").rename(tmp_path / "extr_c.xml")
    with pytest.raises(InputError, match=r"extr_c\.xml has rvec, tvec, but no lens"):
        read_cameras(tmp_path)
    (tmp_path / "extr_c.xml").unlink()
    assert set(read_cameras(tmp_path)) == {"a", "b"}
    assert "no pose from an extr_b.xml" in notes(tmp_path)


@pytest.mark.parametrize("as_matrix", [False, True])
def test_caliscope_new_and_old(tmp_path, as_matrix):
    shots = {"0": A, "2": B, "10": C}
    others = "[charuco]\nrows = 5\n[stereo_0_2]\nrotation = [0, 0, 1]\ntranslation = [1, 0, 0]\n"
    old = saved(tmp_path / "config.toml", "camera_count = 3\n" + caliscope(shots, "cam_", as_matrix) + others)
    for path in (old, saved(tmp_path / "camera_array.toml", caliscope(shots, as_matrix=as_matrix)), tmp_path):
        assert_rays_meet(path, shots)
        assert len(context(path).rig.notes) == 1  # of the world


def test_caliscope_cameras_that_are_ignored_or_unfinished_get_no_pose(tmp_path):
    text = caliscope({0: A}) + "ignore = false\n" + caliscope({1: C}) + "ignore = true\n"
    text += f'[cameras.2]\nmatrix = {A.matrix}\ndistortions = {RADTAN}\nrotation = "null"\ntranslation = "null"\n'
    reader = context(path := saved(tmp_path / "camera_array.toml", text + "[cameras.3]\nsize = [640, 480]\n"))
    assert (list(reader.calibrated), list(reader.rig.poses)) == (["0", "1", "2"], ["0"])
    assert all(words in notes(path) for words in ("1 have ignore = true", "2 have no pose", "3 have no lens"))


UNKNOWN_POSES = [
    ("c.yaml", openvins([A, B], ["T_body_cam"]), "T_body_cam"),
    ("c.yaml", openvins([A, B], ["t_imu_cam"]), "t_imu_cam"),
    ("c.yaml", f"cam0: {{K: {A.matrix}, R: [0, 0, 1], position: [1, 2, 3], yaw: 3}}", "R, position, yaw"),
    ("c.yaml", ros(A) + "extrinsics: {rotation: [0, 0, 1]}", "extrinsics"),
    ("c.xml", storage("xml", K=A.matrix, D=RATIONAL, RotationMatrix=np.eye(3), Tcw=np.eye(4)), "RotationMatrix, Tcw"),
    ("c.yml", storage("yml", K1=A.matrix, K2=A.matrix, R2=np.eye(3), T2=A.shift), "R2, T2"),
    ("c.toml", anipose({"a": FIRST}) + "world_position = [1, 2, 3]", "world_position"),
    ("c.txt", ost("a", A) + "[externals]\ntranslation\n0.1 0 0\n", "translation"),
]


@pytest.mark.parametrize(("name", "text", "keys"), UNKNOWN_POSES, ids=[each[2] for each in UNKNOWN_POSES])
def test_a_pose_key_that_is_not_read_is_named_and_again_when_the_pose_is_missed(tmp_path, name, text, keys):
    path = saved(tmp_path / name, text)
    assert f"a pose under {keys}, which is not read" in notes(path)
    with pytest.raises(Rejected, match=f"has no pose.*{keys}"):
        context(path).rig.pose("cam0")


@pytest.mark.parametrize(
    "text",
    [
        ros(A) + "exposure: [1, 2]\npixel_pitch: 3\nrotation_count: 1\nroi: {x_offset: 0}\nresolution: [2, 1]",
        f"a: {{K: {A.matrix}, R: {np.eye(3).tolist()}, P: {np.eye(3, 4).tolist()}}}",
        storage("yml", M1=A.matrix, M2=A.matrix, R1=np.eye(3), P1=np.eye(3, 4), Q=np.eye(4), E=np.eye(3), F=np.eye(3)),
        camchain([A, B], imu=True),
    ],
    ids=["other keys", "CameraInfo", "stereoRectify", "Kalibr"],
)
def test_a_key_that_is_no_pose_or_is_read_is_not_named(tmp_path, text):
    assert "not read" not in notes(saved(tmp_path / "c.yaml", text))


def test_a_camera_file_is_read_up_to_its_limit(tmp_path):
    text = storage("xml", K=A.matrix, D=RATIONAL).ljust(10_000_000)
    assert list(read_cameras(saved(tmp_path / "c.xml", text))) == ["c"]
    with pytest.raises(InputError, match="limit of 10,000,000 bytes"):
        read_cameras(saved(tmp_path / "c.xml", text + " "))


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
        ("c.yaml", openvins([A], ["T_cam_imu", "X"]).replace("X", "T_imu_cam").replace("0.5]", "0.6]"), "inverse"),
        ("c.yaml", openvins([A, B]).replace("T_imu_cam", "T_ic").replace("T_ic", "T_imu_cam", 1), "T_ic is not read"),
        ("c.yml", storage("yml", K=A.matrix) + "K: [1]", "K is given twice"),
        ("ost.txt", ost("a", A) * 2, r"\[a\] is given twice"),
        ("ost.txt", ost("a", A).replace("-0.12", "-0,12"), "distortion has '-0,12"),
        ("ost.txt", ost("a", A).replace("distortion", "distorsion"), "it has no distortion"),
        ("c.toml", "[cameras.0]\nsize = [640, 480]", "no camera has a matrix"),
        ("c.toml", caliscope({0: A}) + 'ignore = "no"', "ignore must be true or false"),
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
