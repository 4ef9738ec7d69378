"""ASTERIX categories 001 and 048, raw or in a capture of UDP, as plot arrays. libasterix decodes the records.

Times are seconds of the day, and the radar's x axis points east. The radar with most plots is `/plots`, and each
other is `/plots_SAC_SIC`. A `frame_id` is `radar_SAC_SIC`.
"""

import io
import math
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from estimation_nodes.errors import InputError
from estimation_nodes.estimators.radar import Scan
from estimation_nodes.messages.bag_types import bag_types
from estimation_nodes.messages.radar import PLOTS, write_plots
from estimation_nodes.recordings.source import Channel
from estimation_nodes.stamps import SECOND

_NAUTICAL_MILE = 1852.0
_DAY, _SHORT_CLOCK = 86400.0, 512.0  # s; category 001 gives the time modulo the latter
_CAPTURES = (b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\x4d\x3c\xb2\xa1", b"\xa1\xb2\x3c\x4d", b"\x0a\x0d\x0d\x0a")


class AsterixSource:
    def __init__(self, path: Path) -> None:
        self._path = path
        self.notes: list[str] = []
        blocks: Counter[str] = Counter()
        turns: Counter[str] = Counter()
        for category, radar, _ in self._blocks():
            (blocks if category in (1, 48) else turns)[radar] += category in (1, 48, 2, 34)
        self._radars = {
            Channel("/plots" + f"_{radar}" * bool(rank), PLOTS, max(turns[radar], count // 50, 1)): radar
            for rank, (radar, count) in enumerate(blocks.most_common())
        }
        self.channels = list(self._radars)
        if len(blocks) > 1:
            self.notes.append(
                f"{path} holds {len(blocks)} radars; to use several, give --topic plots:=/a,/b and their poses"
            )

    def close(self) -> None:
        self._radars.clear()

    def messages(self, channels: Sequence[Channel]) -> Iterator[tuple[Channel, int, Any]]:
        """A scan ends where the beam passes north."""
        wanted = {self._radars[channel]: channel for channel in channels}
        scans: dict[str, list[tuple[float, float, float]]] = {radar: [] for radar in wanted}
        turned = dict.fromkeys(wanted, 0.0)

        def finished(radar: str) -> tuple[Channel, int, Any]:
            times, ranges, bearings = zip(*scans[radar], strict=True)
            end, scans[radar] = max(times), []
            azimuths = [math.remainder(math.pi / 2 - math.radians(each), math.tau) for each in bearings]
            scan = Scan(end, ranges, azimuths, time_offset=[time - end for time in times], sensor=f"radar_{radar}")
            return wanted[radar], round(end * SECOND), write_plots(bag_types(), round(end * SECOND), scan)

        for radar, time, distance, bearing in self._plots(set(wanted)):
            # Plots come a little out of order, so only a large step back is a new turn.
            if scans[radar] and bearing < turned[radar] - 90:
                yield finished(radar)
            if not scans[radar] or 0 < bearing - turned[radar] < 300:
                turned[radar] = bearing
            scans[radar].append((time, distance, bearing))
        yield from (finished(radar) for radar in wanted if scans[radar])

    def _plots(self, radars: set[str]) -> Iterator[tuple[str, float, float, float]]:
        try:
            from asterix import generated
            from asterix.base import Bits
        except ImportError:
            raise InputError(f"{self._path} is ASTERIX; install the package with its `asterix` extra") from None

        def records(category: int, body: bytes) -> list[Any]:
            bits = Bits.from_bytes(body)
            if category == 1:
                tried = [generated.Cat_001_1_4.cv_uap.parse(kind, bits) for kind in self._kinds(body)]
            else:
                specification = {2: generated.Cat_002_1_1, 48: generated.Cat_048_1_32}[category]
                tried = [specification.cv_uap.parse(bits)]  # type: ignore[attr-defined]
            return next((each for each in tried if not isinstance(each, ValueError)), [])

        # Category 002 has the whole time of day, which 001 lacks.
        whole = (record for category, _, body in self._blocks() if category == 2 for record in records(2, body))
        clock = next((time for record in whole if (time := _value(record, "030")) is not None), None)
        unusable = 0
        for category, radar, body in self._blocks():
            for record in (records(category, body) or [None]) if category in (1, 48) and radar in radars else ():
                period = _SHORT_CLOCK if category == 1 else _DAY
                time, distance, bearing = (
                    _value(record, "141" if category == 1 else "140"),
                    _value(record, "040", "RHO"),
                    _value(record, "040", "THETA"),
                )
                if time is None or distance is None or bearing is None:
                    unusable += 1
                    continue
                clock = time if clock is None else clock + math.remainder(time - clock, period)
                yield radar, clock, distance * _NAUTICAL_MILE, bearing
        if unusable:
            self.notes.append(f"{unusable} records of {self._path} are damaged, or lack a time or a polar position")

    @staticmethod
    def _kinds(body: bytes) -> list[Any]:
        """Category 001's layout, from the first bit of the descriptor after the radar's name."""
        start = _after_fspec(body) + 2
        return ["track" if body[start : start + 1] >= b"\x80" else "plot"]

    def _blocks(self) -> Iterator[tuple[int, str, bytes]]:
        """Category, radar and records. Radars often send each block twice, on two networks."""
        recent: deque[bytes] = deque(maxlen=32)
        for stream in self._streams():
            while len(head := stream.read(3)) == 3:
                length = int.from_bytes(head[1:], "big") - 3
                body = stream.read(max(length, 0))
                if length < 1 or len(body) < length:
                    note = (
                        f"{self._path} has a block that is cut short or is not ASTERIX; the blocks before it were read"
                    )
                    self.notes += [note] * (note not in self.notes)
                    break
                if body not in recent:
                    recent.append(body)
                    start = _after_fspec(body)
                    yield head[0], "_".join(map(str, body[start : start + 2])), body

    def _streams(self) -> Iterator[Any]:
        with self._path.open("rb") as file:
            if file.peek(4)[:4] not in _CAPTURES:
                yield file
                return
            try:
                import dpkt
            except ImportError:
                raise InputError(f"{self._path} is a capture; install the package with its `asterix` extra") from None
            capture = dpkt.pcap.UniversalReader(file)
            frame = {dpkt.pcap.DLT_LINUX_SLL: dpkt.sll.SLL}.get(capture.datalink(), dpkt.ethernet.Ethernet)
            with suppress(dpkt.UnpackError):  # the capture was cut short
                for _, data in capture:
                    if isinstance(datagram := getattr(frame(data).data, "data", None), dpkt.udp.UDP):
                        yield io.BytesIO(datagram.data)


def _after_fspec(body: bytes) -> int:
    return next((index + 1 for index, byte in enumerate(body) if not byte & 1), len(body))


def _value(record: Any, item: str, part: str = "") -> float | None:
    found = record and record.get_item(item)
    if not found:
        return None
    return float((found.variation.get_item(part) if part else found).variation.content.as_quantity())
