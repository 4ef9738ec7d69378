"""Finds the reader for a `cameras_file`."""

from pathlib import Path

from estimation_nodes.errors import InputError
from estimation_nodes.files.text_files import open_text
from estimation_nodes.rig_files import anipose, caliscope, colmap, easymocap, kalibr, named, opencv, ost, pairs, ros
from estimation_nodes.rig_files.entries import CameraFile, Entry, listed
from estimation_nodes.rig_files.pose_keys import unread_pose_keys
from estimation_nodes.rig_files.trees import SUFFIXES, read_text, read_tree, require_small

_MOST_CAMERAS = 256  # each gets topics of its own
_FORMATS = (
    "give a ROS, Kalibr, OpenCV, EasyMocap, Anipose, Caliscope or COLMAP calibration, "
    "or write each name with its K indented below it"
)
# Each stands for the whole folder that holds it.
_MAIN_FILES = ("cameras.txt", "cameras.bin", "intri.yml", "camera_array.toml")


def read_camera_file(path: Path) -> CameraFile:
    try:
        found = _folder(path) if path.is_dir() else _file(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from None
    if not found.entries and found.unread:
        raise InputError(
            f"{path} has {listed(found.unread)}, but no lens; keep poses in extr_NAME{path.suffix} beside the lens in "
            f"intr_NAME{path.suffix}, or in extri.yml beside intri.yml"
        )
    if not found.entries:
        raise InputError(f"{path} names no camera; {_FORMATS}")
    if not found.user_named:
        _require_few(path, len(found.entries))
    return found


def _require_few(path: Path, count: int) -> None:
    if count > _MOST_CAMERAS:
        raise InputError(f"{path} has over {_MOST_CAMERAS} cameras or images; keep only those of the rig")


def _file(path: Path) -> CameraFile:
    if path.name in ("cameras.bin", "images.bin"):
        raise InputError(f"{path} is a binary COLMAP model; convert it with colmap model_converter --output_type TXT")
    if path.name in ("cameras.txt", "images.txt") and not _has_keys(path):
        require_small(cameras := path.with_name("cameras.txt"))
        return colmap.read(cameras)
    if ost.fits(text := read_text(path)):
        return ost.read(path, text)
    tree = read_tree(path)
    if not isinstance(tree, dict):
        return CameraFile({})
    tree = {str(key): value for key, value in tree.items()}
    for each in (easymocap, ros, opencv, kalibr, caliscope, anipose):
        if each.fits(tree):
            return each.read(path, tree)
    if any(isinstance(each, dict) and "data" not in each for each in tree.values()):
        return named.read(path, tree)
    lenses = pairs.lens_file(path)
    return _file(lenses) if lenses else CameraFile({}, unread=unread_pose_keys(tree))


def _has_keys(path: Path) -> bool:
    """Our YAML may have any file name."""
    with open_text(path) as file:
        return ":" in next((line for line in (each.partition("#")[0].strip() for each in file) if line), "")


def _folder(folder: Path) -> CameraFile:
    for name in _MAIN_FILES:
        if (folder / name).is_file():
            return _file(folder / name)
    files = _calibrations(folder)
    if not files and (lenses := pairs.only(pairs.subfolders(folder, "intrinsic"))):
        files = _calibrations(lenses)
    _require_few(folder, len(files))
    is_split = any(map(pairs.pose_file, files))
    entries: dict[str, Entry] = {}
    notes, unread, world = list[str](), list[str](), ""
    for file in files:
        found = read_camera_file(file)
        if len(files) == 1 and (is_split or len(found.entries) > 1):
            return found
        if len(found.entries) > 1:
            raise InputError(f"{file} holds several cameras; give that file, or a folder with one camera in each file")
        # Tools give every camera the same name, such as narrow_stereo or cam0.
        name, [entry] = file.stem.removeprefix("intr_" * is_split), found.entries.values()
        if name in entries:
            raise InputError(f"{file} and {entries[name].path.name} are both for {name}; remove one")
        entries[name], world = entry, found.world if entry.pose else world
        notes += found.notes
        unread += found.unread
        if is_split and not entry.pose:
            notes.append(f"{file} gets no pose from an extr_{name}{file.suffix}")
    return CameraFile(entries, world, notes, unread=unread)


def _calibrations(folder: Path) -> list[Path]:
    """A file of poses is read with its lenses, which stand for both."""
    visible = sorted(each for each in folder.iterdir() if each.name[0] != ".")
    files = [each for each in visible if each.suffix.lower() in SUFFIXES]
    # ROS saves ost.txt beside the same in YAML, and converts NAME.ini to NAME.yml.
    copies = {"ost", *(each.stem for each in files)} if files else set()
    texts = [each for each in visible if each.suffix.lower() in (".txt", ".ini") and each.stem not in copies]
    return list(dict.fromkeys(pairs.lens_file(each) or each for each in (*files, *filter(_is_ost, texts))))


def _is_ost(path: Path) -> bool:
    """Other text may lie in the folder, such as notes or detections."""
    try:
        return ost.fits(read_text(path))
    except InputError:
        return False
