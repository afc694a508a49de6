import json
import math
from contextlib import closing

from qcalsim.saved.journal import Journal, decode, encode

RECORDS = [{"n": n, "text": "a\nb →", "values": [0.1 + 0.2, 2**70, math.inf]} for n in range(3)]


def contents(path):
    with closing(Journal(path)) as journal:
        return [record for record, _ in journal]


def test_a_line_is_strict_json_and_keeps_every_number():
    line = encode({"values": [math.nan, -math.inf, 5e-324]})
    assert b"NaN" not in line and b"Infinity" not in line
    assert json.loads(line).keys() == {"crc32", "values"}
    nan, low, tiny = decode(line)["values"]
    assert math.isnan(nan) and (low, tiny) == (-math.inf, 5e-324)


def test_a_file_cut_at_any_byte_keeps_its_whole_records_and_takes_more(tmp_path):
    data, path = b"".join(map(encode, RECORDS[:2])), tmp_path / "journal"
    for size in range(len(data) + 1):
        path.write_bytes(data[:size])
        with closing(Journal(path)) as journal:
            place = journal.append(encode(RECORDS[2]))
            assert decode(journal.line(place)) == RECORDS[2]
        assert contents(path) == [*RECORDS[: data[:size].count(b"\n")], RECORDS[2]]


def test_a_damaged_record_is_passed_over_and_other_line_ends_are_not_damage(tmp_path):
    lines = [encode(record) for record in RECORDS]
    lines[1] = lines[1].replace(b"0.3", b"0.4")
    (tmp_path / "journal").write_bytes(b"\0\0\n".join(lines).replace(b"\n", b"\r\n"))
    assert contents(tmp_path / "journal") == [RECORDS[0], RECORDS[2]]
