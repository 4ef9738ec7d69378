"""One flight in each kind of file gives the same wind, with no options."""

import json
import math

import numpy as np
import pymap3d
import pytest

from support import read_csv
from support.flights import WIND, winged
from support.logs import read_log, write_dataflash, write_tlog, write_ulog

TIME, PLACE, YAW, AIRSPEED = (np.array(each) for each in zip(*winged(35), strict=True))
MICROSECONDS, HEADING = np.round(1e6 * (TIME + 10)).astype(int), (math.pi / 2 - YAW) % math.tau
LATITUDE, LONGITUDE, _ = pymap3d.enu2geodetic(PLACE.real, PLACE.imag, 0 * TIME, 47, 8, 400)
OWN = 1 + 2j  # the autopilot's wind


def ulog(folder, topic="airspeed", kind=1, **more):
    place = {"latitude_deg": LATITUDE, "longitude_deg": LONGITUDE, "altitude_msl_m": 400.0}
    tables = {
        "vehicle_gps_position": place | {"fix_type": 3, "eph": 1.0, "epv": 2.0, "vel_d_m_s": 0.0},
        "vehicle_attitude": {"q[0]": np.cos(HEADING / 2), "q[1]": 0.0, "q[2]": 0.0, "q[3]": np.sin(HEADING / 2)},
        topic: {"true_airspeed_m_s": AIRSPEED} | more,
        "wind": {"windspeed_north": OWN.imag, "windspeed_east": OWN.real},
    }
    tables = [(name, {"timestamp": MICROSECONDS} | fields) for name, fields in tables.items()]
    return write_ulog(folder / "a.ulg", tables, {"MAV_TYPE": kind})


def dataflash(folder, pitot=True):
    tables = {
        "GPS": {"Status": 3, "Lat": LATITUDE, "Lng": LONGITUDE, "Alt": 400.0, "VZ": 0.0},
        "ATT": {"Roll": 20.0, "Pitch": 0.0, "Yaw": np.degrees(HEADING)},
        "CTUN": {"NavRoll": 0.0, "As": 5.0 if pitot else AIRSPEED},
        "XKF2": {"C": 0, "VWN": OWN.imag, "VWE": OWN.real},
    }
    pitots = [("ARSP", {"I": 0, "Airspeed": AIRSPEED}), ("ARSP", {"I": 1, "Airspeed": 3.0})] * pitot
    tables = [(name, {"TimeUS": MICROSECONDS} | fields) for name, fields in [*tables.items(), *pitots]]
    return write_dataflash(folder / "a.bin", tables)


def tlog(folder, kind=1, sensors=16):
    entries = [(0, (1, 1), "HEARTBEAT", {"type": kind, "autopilot": 3})]
    for time, heading, speed, *place in zip(MICROSECONDS.tolist(), HEADING, AIRSPEED, LATITUDE, LONGITUDE, strict=True):
        messages = {
            "ATTITUDE": {"time_boot_ms": time // 1000, "yaw": heading},
            "VFR_HUD": {"airspeed": speed},
            "GPS_RAW_INT": {
                "time_usec": time,
                "fix_type": 3,
                "lat": round(1e7 * place[0]),
                "lon": round(1e7 * place[1]),
            },
            "SYS_STATUS": {"onboard_control_sensors_present": sensors},
            "WIND": {"direction": math.degrees(math.atan2(-OWN.real, -OWN.imag)), "speed": abs(OWN)},
        }
        entries += [(time / 1e6, (1, 1), name, fields) for name, fields in messages.items()]
    return write_tlog(folder / "a.tlog", entries)


def table(folder, **columns):
    header = ",".join(["t", *columns])
    np.savetxt(folder / "a.csv", np.column_stack([TIME, *columns.values()]), delimiter=",", header=header, comments="")
    return folder / "a.csv"


def plain_table(folder):
    return table(folder, airspeed=AIRSPEED, yaw=np.angle(np.exp(1j * YAW)), y0=PLACE.real, y1=PLACE.imag)


def pilots_table(folder):
    units = {"Airspeed (kt)": AIRSPEED * 3600 / 1852, "Yaw (compass)": np.degrees(HEADING)}
    return table(folder, lat=LATITUDE, lon=LONGITUDE, alt=400 + 0 * TIME, **units)


def replayed(cli, path, *options):
    status, text = cli("replay", "disturbance", path, "--out", path.parent / "out", *options)
    assert status == 0, text
    last, summary = (
        read_csv(path.parent / "out/estimates.csv")[-1],
        json.loads((path.parent / "out/summary.json").read_text()),
    )
    return complex(last["f0"], last["f1"]), summary


@pytest.mark.parametrize("write", [ulog, dataflash, tlog, plain_table, pilots_table])
def test_the_wind_is_found(cli, tmp_path, write):
    wind, summary = replayed(cli, write(tmp_path))
    assert abs(wind - WIND) < 0.3
    assert (summary["verdict"], summary["warnings"], summary["advice"]) == ("ok", [], [])
    assert summary["estimates"] >= len(TIME) - 1
    page = (tmp_path / "out/report.html").read_text("utf-8")
    charts = json.loads(page.split('type="application/json">')[1].split("</script>")[0])
    own = [trace["y"][-1] for trace in charts["timeline"]["data"] if trace.get("name") == "autopilot"]
    assert own == ([] if "table" in write.__name__ else pytest.approx([math.sqrt(5), 206.57], abs=0.01))


@pytest.mark.parametrize(
    "write",
    [
        lambda folder: ulog(folder, "airspeed_validated", selected_airspeed_index=0),
        lambda folder: dataflash(folder, pitot=False),
        lambda folder: tlog(folder, sensors=0),
    ],
)
def test_an_airspeed_that_the_autopilot_estimated_is_used_and_told(cli, tmp_path, write):
    wind, summary = replayed(cli, write(tmp_path), "--no-report")
    assert abs(wind - WIND) < 0.3
    assert ["no pitot" in each for each in summary["warnings"]] == [True]


def test_a_log_tells_the_vehicle(cli, tmp_path):
    assert "/airspeed" not in read_log(tlog(tmp_path, kind=2))[0]
    _, summary = replayed(cli, ulog(tmp_path, kind=2), "--no-report")
    assert summary["final_state"]["vehicle"] == "multirotor"
    wind, summary = replayed(cli, ulog(tmp_path, "other", kind=1), "--no-report")
    assert np.isnan(wind)
    assert ["without airspeed;" in each["text"] for each in summary["findings"]] == [True]


def test_a_heading_in_degrees_is_refused_with_the_remedy(cli, tmp_path):
    path = table(tmp_path, airspeed=AIRSPEED, yaw=np.degrees(HEADING), y0=PLACE.real, y1=PLACE.imag)
    status, text = cli("replay", "disturbance", path, "--out", tmp_path / "out")
    assert status == 2
    assert "compass" in text
    assert abs(replayed(cli, path, "--column", "yaw:=:compass", "--no-report")[0] - WIND) < 0.3


def test_a_file_with_velocities_keeps_its_meaning_whatever_else_it_holds(cli, tmp_path):
    air = 16 * np.exp(1j * (YAW + 0.025))
    columns = {"y0": PLACE.real, "y1": PLACE.imag, "y2": 0 * TIME, "u0": air.real, "u1": air.imag, "u2": 0 * TIME}
    plain = replayed(cli, table(tmp_path, **columns), "--no-report")[0]
    assert abs(plain - WIND) < 0.1
    assert replayed(cli, table(tmp_path, **columns, yaw=np.degrees(HEADING), airspeed=TIME), "--no-report")[0] == plain


def test_a_file_for_a_custom_model_keeps_its_meaning_too(cli, tmp_path):
    matrices = {"transition": [0] * 4, "process_noise": [0.01, 0, 0, 0.01]}
    matrices |= {"observation": [1, 0, 0, 1], "measurement_noise": [0.01, 0, 0, 0.01]}
    options = [word for name, values in matrices.items() for word in ("-p", f"{name}:={values}")]
    path = table(tmp_path, y0=2 * TIME, y1=-TIME, yaw=np.degrees(HEADING))
    assert replayed(cli, path, "--no-report", *options)[0] == pytest.approx(2 - 1j, abs=0.01)
