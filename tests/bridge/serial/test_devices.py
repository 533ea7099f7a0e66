import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose

from firmware_bridge.serial.devices import DEVICES
from firmware_bridge.tally import Tally
from tests.support.devices import fix, imu_packet, mip, sentence, vectornav, xsens
from tests.support.fuzzing import mutants


def parse(protocol, data, size=1 << 20):
    device = DEVICES[protocol](tally := Tally("s", quiet=True))
    packets = [own for at in range(0, len(data), size) for own in device.feed(data[at : at + size])]
    return packets + device.feed(b"", last=True), tally.counters()


def traffic(protocol, count):
    if protocol == "nmea":
        return [fix(second).split(b"\n")[1] + b"\n" for second in range(count)]
    syncs_inside = struct.unpack(">3f", b"\x3f\xfa\xff\x36\x3f\x75\x65\x80\x3f\x24\xfa\x3f")
    return [imu_packet(protocol, second, (1, 2, 3), syncs_inside) for second in range(count)]


@pytest.mark.parametrize(
    ("number_format", "data"),
    [
        (0, struct.pack(">3f", 1.5, -2.25, 9)),
        (1, bytes.fromhex("00180000 FFDC0000 00900000")),
        (2, bytes.fromhex("800000000001 C0000000FFFD 000000000009")),
        (3, struct.pack(">3d", 1.5, -2.25, 9)),
    ],
)
def test_xsens_number_formats(number_format, data):
    items = (
        (0x1060, struct.pack(">I", 12345)),
        (0xE020, bytes(250)),
        (0x4024 | number_format, data),
        (0x8040 | number_format, data),
    )
    [(stamp_s, groups)], _ = parse("xsens", xsens(kind=0x31) + xsens(*items))
    assert stamp_s == pytest.approx(1.2345)
    assert {place: list(own) for place, own in groups.items()} == {0: [1.5, -2.25, 9], 3: [1.5, -2.25, 9]}


def test_xsens_equals_mt_manager_on_a_packet_of_an_mti_300():
    """The items and MT Manager's reading of them are from the public note "XSens Golden Packets"."""
    items = "1020 02 8D90  1060 04 0054DBF1  4020 0C BDDCF9D0 BE3C8619 411D0B47"
    items += "4030 0C BCB9892E BB098C00 3CA70800  8020 0C BA63BC01 BC04D63F BB6DE3FE  E020 04 00400003"
    body = b"\xff\x36\x40" + bytes.fromhex(items)
    [(stamp_s, groups)], _ = parse("xsens", b"\xfa" + body + bytes([-sum(body) % 256]))
    assert stamp_s == pytest.approx(556.1329)
    assert_allclose(groups[0], [-0.10789835, -0.18410529, 9.81525326], rtol=0, atol=1e-8)
    assert_allclose(groups[1], [-0.00086874, -0.00810772, -0.00362992], rtol=0, atol=1e-8)


def test_xsens_counts_lost_packets_across_the_counters_wrap():
    data = b"".join(xsens((0x1020, struct.pack(">H", n)), (0x4020, bytes(12))) for n in (65534, 65535, 2))
    assert parse("xsens", data)[1] == {"s.frames": 3, "s.lost_frames": 2}


def test_vectornav_masks_place_the_fields_and_uncompensated_values_win():
    common, time, imu = (
        struct.pack("<9f", *range(9)),
        struct.pack("<Q", 1_500_000_000),
        struct.pack("<4f", 7, 8, 9, 20),
    )
    [(stamp_s, groups)], _ = parse(
        "vectornav", vectornav(bytes.fromhex("07 2801 0100 1400"), common + time + imu)
    )
    assert (stamp_s, groups) == (1.5, {0: (7, 8, 9), 1: (3, 4, 5)})


@pytest.mark.parametrize("crc", [False, True])
def test_vectornav_ascii(crc):
    text = "VNYMR,+006.380,+000.023,-001.953,+1.0640,-0.2531,+3.0614,"
    text += "+00.005,+00.344,-09.758,-0.001222,-0.000450,-0.001218"
    [(_, groups)], _ = parse("vectornav", sentence("VNRRG,01,VN-100") + sentence(text, crc))
    assert groups == {0: [0.005, 0.344, -9.758], 1: [-0.001222, -0.00045, -0.001218]}


def test_vectornav_reads_the_example_of_its_programming_library():
    text = b"$VNYMR,+100.949,-007.330,+000.715,-00.0049,-00.2449,+00.5397,"
    text += b"-01.258,-00.100,-09.701,-00.000018,+00.001122,-00.000551*69\r\n"
    [(_, groups)], _ = parse("vectornav", text)
    assert groups == {0: [-1.258, -0.1, -9.701], 1: [-0.000018, 0.001122, -0.000551]}


def test_vectornav_skips_the_attitude_s_uncertainty():
    packet = vectornav(bytes.fromhex("11 0001 0020"), struct.pack("<4f", 1, 2, 3, 0.5))
    assert parse("vectornav", packet)[0][0].groups == {0: (1, 2, 3)}


def test_vectornav_sentences_count_only_while_no_binary_output_has_their_vectors():
    binary, text = imu_packet("vectornav", 1, (1, 0, 0)), sentence("VNACC,2,0,0")
    packets, _ = parse("vectornav", 2 * (binary + text) + text)
    assert [own.groups[0][0] for own in packets] == [1, 1, 2]


def test_mip_takes_sensor_data_and_its_gps_time():
    fields = (
        (0x12, struct.pack(">dHH", 4000.25, 2100, 7)),
        (6, bytes(12)),
        (4, struct.pack(">3f", 0, 0.5, -1)),
    )
    ping = bytes.fromhex("7565 0102 0201 E0C6")
    packets, counters = parse("mip", ping + mip(*fields, descriptor_set=0x82) + mip(*fields))
    assert packets == [(4000.25, {0: (0, 0.5, -1)})]
    assert counters == {"s.frames": 3}


def test_nmea_gives_each_fix_once():
    [(stamp_s, first), (_, second)], _ = parse("nmea", sentence("PGRMC,A,218.8,100") + fix(45319))
    assert (stamp_s, second) == (45319, {1: [36]})
    assert_allclose(first[0], [48.1173, -(11 + 31 / 60)])
    [(_, groups)], _ = parse("nmea", sentence("GPGLL,3330.00,S,15115.00,E,010203,A"))
    assert groups == {0: [-33.5, 151.25]}


@pytest.mark.parametrize("quality", "123459")
def test_nmea_takes_every_kind_of_measured_fix(quality):
    [(_, groups)], _ = parse("nmea", sentence(f"GPGGA,120000,4830.0,N,01115.0,E,{quality},08,1,5,M,4,M,,"))
    assert groups == {0: [48.5, 11.25]}


@pytest.mark.parametrize(
    "text",
    [
        "GPRMC,000012.800,V,,,,,0.00,0.00,060180,,,N",
        "GPRMC,120000,A,4807.0,N,01131.0,E,1,0,060180,,,E",
        "GPGGA,120000,4807.0,N,01131.0,E,0,00,,,M,,M,,",
    ],
)
def test_nmea_without_a_measured_fix_is_missing(text):
    [(_, groups)], _ = parse("nmea", sentence(text))
    assert np.isnan(groups[0]).all()


@pytest.mark.parametrize("protocol", DEVICES)
@pytest.mark.parametrize("size", [1, 7, 1000])
def test_noise_damage_and_a_cut_cost_only_their_packets(protocol, size):
    packets = traffic(protocol, 12)
    packets[3] = packets[3][:15] + bytes([packets[3][15] ^ 1]) + packets[3][16:]
    packets[6] = packets[6][:9]
    packets[8] += b"M,4169\r\n\xfa\x75$"
    found, counters = parse(protocol, b"".join(packets)[:-5], size)
    assert_allclose([own.stamp_s for own in found], [0, 1, 2, 4, 5, 7, 8, 9, 10])
    assert counters["s.corrupt_frames"] >= counters["s.cut_frames"] == 1


@pytest.mark.parametrize("protocol", DEVICES)
def test_fuzzed_bytes_read_alike_however_they_are_cut(protocol):
    good = traffic(protocol, 6)
    for number, data in enumerate(mutants(b"".join(good[:5]), 150)):
        whole, counters = parse(protocol, data + good[5])
        in_pieces, piece_counters = parse(protocol, data + good[5], 1 + number % 23)
        assert (repr(in_pieces), piece_counters) == (repr(whole), counters)


@pytest.mark.parametrize(
    ("protocol", "content", "wrap"),
    [
        ("xsens", struct.pack(">3f", 1, 2, 3), lambda data: xsens((0x4020 + len(data) % 4, data[:250]))),
        ("mip", struct.pack(">3f", 1, 2, 3), lambda data: mip(((4, 0x12, 0xD5)[len(data) % 3], data[:250]))),
        (
            "nmea",
            b"GPRMC,120000,A,4807.0,N,01131.0,E,1,0,060180,,,A",
            lambda data: sentence(data.decode("ascii", "ignore")),
        ),
        ("vectornav", b"VNMAR,1,2,3,4,5,6,7,8,9", lambda data: sentence(data.decode("ascii", "ignore"))),
    ],
    ids=["xsens", "mip", "nmea", "vectornav"],
)
def test_fuzzed_content_under_a_good_checksum_has_the_right_shape(protocol, content, wrap):
    packets, counters = parse(protocol, b"".join(map(wrap, mutants(content, 500))))
    assert packets
    assert counters["s.corrupt_frames"]
    for packet in packets:
        assert all(len(own) == len(DEVICES[protocol].groups[place]) for place, own in packet.groups.items())


def test_vectornav_gps_time_runs_on_through_the_first_fix():
    stamps_ns = [n * 10**7 + (5 * 10**9 if n < 5 else 14 * 10**17) for n in range(10)]
    header = bytes.fromhex("01 0201")
    data = b"".join(vectornav(header, struct.pack("<Q3f", own, 0, 0, 9)) for own in stamps_ns)
    assert_allclose(np.diff([own[0] for own in parse("vectornav", data)[0]]), [0.01] * 9, atol=1e-6)
