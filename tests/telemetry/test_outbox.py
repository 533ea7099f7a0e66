import shutil

import pytest

from firmware_bridge.errors import InputError
from monitor.telemetry.messages import unpack
from monitor.telemetry.outbox import FILE_NAME, Outbox, OutboxError
from monitor.telemetry.parcel import read_parcel, write_parcel
from tests.support.messages import NOW_S, alarm, health, message, rough_track, sections

SECTION = next(sections(rough_track(1), 1))


def waiting(outbox):
    return [unpack(outbox.payload(receipt)) for receipt in outbox.first()]


def test_alarms_leave_first_and_routine_data_is_dropped_first_and_counted(tmp_path):
    outbox = Outbox(tmp_path, "car", most_bytes=12_000)
    outbox.add(health(), NOW_S)
    for _ in range(20):
        outbox.add(SECTION, NOW_S)
    outbox.add_alarms([message(alarm())])
    kept = waiting(outbox)
    assert [m.body.kind for m in kept[:3]] == ["alarm", "health", "track"]
    assert kept[-1].sequence == 21
    assert outbox.state().lost == 22 - len(kept) > 0
    assert outbox.state().bytes <= 12_000

    taken = outbox.add_alarms([message(alarm(), number) for number in range(2, 100)])
    assert [(m.body.kind, m.sequence) for m in waiting(outbox)] == [
        ("alarm", n + 1) for n in range(taken + 1)
    ]
    assert (outbox.state().lost, outbox.state().alarm_sequence) == (21, taken + 1)


def test_neither_a_reinstall_nor_a_restored_copy_repeats_a_number(tmp_path):
    def add_one():
        outbox = Outbox(tmp_path, "car")
        outbox.add(health(), NOW_S)
        last = waiting(outbox)[-1]
        outbox.close()
        return last.series, last.sequence

    names = [add_one()]
    shutil.copy(tmp_path / FILE_NAME, tmp_path / "copy")
    names.append(add_one())
    (tmp_path / "copy").replace(tmp_path / FILE_NAME)
    names.append(add_one())
    (tmp_path / FILE_NAME).unlink()
    assert len({*names, add_one()}) == 4


def test_a_damaged_outbox_is_kept_aside_and_begun_anew(tmp_path):
    (tmp_path / FILE_NAME).write_bytes(b"not a database" * 100)
    outbox = Outbox(tmp_path, "car")
    with pytest.raises(OutboxError, match="cannot be used"):
        outbox.add(health(), NOW_S)
    outbox.add(health(), NOW_S)
    assert outbox.state().messages == 1
    assert (tmp_path / f"damaged-{FILE_NAME}").exists()


def test_a_parcel_cut_anywhere_gives_its_good_part_and_says_so(tmp_path):
    outbox, path = Outbox(tmp_path, "car é"), tmp_path / "parcel"
    for _ in range(2):
        outbox.add(health(), NOW_S)
    payloads = [outbox.payload(receipt) for receipt in write_parcel(outbox, path)]
    assert list(read_parcel(path)) == [("car é", payload) for payload in payloads]
    with pytest.raises(FileExistsError):
        write_parcel(outbox, path)
    whole = path.read_bytes()
    for length in range(len(whole)):
        for padding in (b"", bytes(64)):
            path.write_bytes(whole[:length] + padding)
            good = []
            with pytest.raises(InputError):
                good.extend(payload for _, payload in read_parcel(path))
            assert good == payloads[: len(good)]
    assert len(good) == 2
