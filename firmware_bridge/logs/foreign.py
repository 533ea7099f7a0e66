"""Names the files that cannot be read, so that none is refused as a faulty table."""

import re

from firmware_bridge.text import SNIFFED_CHARACTERS

_EXPORT = "export it as CSV"
_UNPACK = "unpack it first"
_SIGNATURES = (
    (rb"\xd0\xcf\x11\xe0", "an Excel 97 workbook (xls) or another Office file", "save it as xlsx or CSV"),
    (rb"\x89HDF\r\n", "an HDF5 file", _EXPORT),
    (rb"CDF[\x01\x02\x05]", "a NetCDF file", _EXPORT),
    (rb"#ROSBAG V", "a ROS bag", _EXPORT),
    (rb"SQLite format 3\0", "an SQLite database, but not python-can's", _EXPORT),
    (rb"ULog\x01\x12\x35", "a PX4 ULog", _EXPORT),
    (rb"\xa3\x95\x80", "an ArduPilot log", _EXPORT),
    (rb"ARROW1|FEA1", "an Arrow or Feather file", "save it as Parquet"),
    (rb"\x93NUMPY", "a NumPy array", _EXPORT),
    (rb"TDSh", "the index of a TDMS file", "give the .tdms file itself"),
    (rb"\x40\0\0\0\0\0\0\0[\s\S]{2}[\s\S]\0", "a binary file, probably a MoTeC log (ld)", _EXPORT),
    (rb"MULTI_STREAM_FILE", "a Dewesoft file", _EXPORT),
    (rb"\|CF,\d", "an imc FAMOS file", _EXPORT),
    (rb"[\s\S]{8}\.FIT", "a Garmin FIT file", _EXPORT),
    (rb"\xb5\x62[\x01-\x29]", "a binary u-blox UBX capture", "set the receiver to send NMEA"),
    (
        rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x4d\x3c\xb2\xa1|\n\r\r\n",
        "a pcap capture",
        "log CAN with candump -l",
    ),
    (rb"RIFF[\s\S]{4}WAVE", "a WAV file", _EXPORT),
    (rb"BZh\d1AY", "a bzip2 archive", _UNPACK),
    (rb"\xfd7zXZ", "an xz archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard archive", _UNPACK),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"[\s\S]{257}ustar(?:\0|  \0)", "a tar archive", _UNPACK),
    (rb"%PDF-", "a PDF document", "give the log itself"),
    (rb"\x89PNG|\xff\xd8\xff[\xdb\xe0\xe1]", "a picture", "give the log itself"),
    (rb"version https://git-lfs", "a Git LFS pointer", "fetch the log with git lfs pull"),
)
_CAN_ADVICE = "convert it to ASC, BLF, TRC or the format of candump -l"
_TEXTS = (
    (r"\A\s*(?:<\?xml[^>]*>\s*)?<gpx", "a GPX track", _EXPORT),
    (r"\A\s*<[?!A-Za-z]", "XML or HTML", _EXPORT),
    (r'\A\s*(?:\[\s*)?(?:\{\s*"|\[\s*[-\d])', "JSON", _EXPORT),
    (
        r"^(?:BO_ \d+ \w+ ?:|NS_ ?:)",
        "a DBC file, which describes frames and holds none",
        "give it as a source's dbc",
    ),
    (
        r"^[ \t]*\S+ +[0-9A-F]{3,8} +\[\d\d?\] ",
        "candump's CAN frames without their times",
        "log with candump -l",
    ),
    (r"^\W*BUSMASTER", "a BUSMASTER log of CAN frames", _CAN_ADVICE),
    (r"^\W*Kvaser\b.*\bLog", "a Kvaser text log of CAN frames", _CAN_ADVICE),
    (
        # A header with an identifier and a length, rows of bytes in hexadecimal, or ID#DATA.
        r"\b(?:can|msg|message|frame|arbitration)?_?id(?:entifier)?\b.{0,80}"
        r"\b(?:dlc|len|length|data(?:bytes)?|[db][01])\b"
        r"|(?:[ ,;\t](?:0x)?[0-9A-F]{2}){8}\W*\n(?=.*\b(?:0x)?(?:\d[A-F]|[A-F][0-9A-F])\b)"
        r"|\b[0-9A-F]{3}#[0-9A-F]{2}",
        "a log of CAN frames in a format that is not read",
        _CAN_ADVICE,
    ),
    (r"\$G[A-Z]{4},[^*\n]*$", "NMEA without checksums, so damage would go unseen", "log whole sentences"),
)


def foreign_signature(head: bytes) -> str | None:
    """The end of a sentence that starts with the file's name, if its first bytes tell its format."""
    found = (f"is {kind}; {advice}" for pattern, kind, advice in _SIGNATURES if re.match(pattern, head))
    return next(found, None)


def foreign_text(head: str) -> str | None:
    """Likewise, but from less certain signs: for a text that has already failed as a table."""
    start, flags = head[:SNIFFED_CHARACTERS], re.MULTILINE | re.IGNORECASE
    found = (f"is {kind}; {advice}" for pattern, kind, advice in _TEXTS if re.search(pattern, start, flags))
    return next(found, None)
