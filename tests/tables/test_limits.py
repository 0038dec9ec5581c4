"""Oversized input is refused before it is read through."""

import gzip
import zipfile

import pytest
from openpyxl import Workbook

from tests.support.exports import as_csv, read, save, visits
from unbunch.errors import InputError
from unbunch.tables import sheet

CSV = as_csv(visits())


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with save(tmp_path / "a.csv", CSV).open("ab") as file:
        file.truncate(sheet.MAX_BYTES + 1)
    with pytest.raises(InputError, match="more than 2 GiB"):
        read(tmp_path / "a.csv")


def test_a_gzip_that_unpacks_a_thousandfold_is_refused(tmp_path):
    gigabyte = gzip.compress((b" " * 1023 + b"\n") * 1024) * 1024
    # Reading as far as this would give another message.
    gigabyte = gigabyte[:100_000] + b"damaged" + gigabyte[100_000:]
    with pytest.raises(InputError, match="more than 200 times its size"):
        read(save(tmp_path / "a.csv.gz", gzip.compress(CSV.encode()) + gigabyte))


@pytest.mark.parametrize("member", ["a.csv", "[Content_Types].xml"])
def test_so_is_a_zip_or_a_workbook(tmp_path, member):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(member, bytes(20 * 1024**2))
    with pytest.raises(InputError, match="more than 200 times its size"):
        read(tmp_path / "a.zip")


def test_an_endless_line_is_refused_by_its_number(tmp_path):
    with pytest.raises(InputError, match="line 8: longer than 1,048,576 characters"):
        read(save(tmp_path / "a.csv", CSV + "x" * 3_000_000))


@pytest.mark.parametrize(("length", "reason"), [(257, "at most 256 characters"), (200_000, "too long")])
def test_an_oversized_field_costs_its_row(tmp_path, length, reason):
    events, report = read(save(tmp_path / "a.csv", CSV.replace("T1,0131", "T1," + "9" * length)))
    (bad,) = report.bad_rows
    assert (len(events), bad.line, len(bad.value)) == (5, 6, 80)
    assert reason in bad.reason


def test_too_many_columns_are_refused(tmp_path):
    with pytest.raises(InputError, match="more than 1,000 columns"):
        read(save(tmp_path / "a.csv", [visits()[0] | {f"c{n}": n for n in range(1000)}]))


def test_rows_are_counted_over_all_the_files(tmp_path, monkeypatch):
    monkeypatch.setattr(sheet, "MAX_ROWS", 10)
    with pytest.raises(InputError, match=r"b\.csv takes the run past 10 rows"):
        read(save(tmp_path / "a.csv", CSV), save(tmp_path / "b.csv", CSV))


def test_a_header_with_endless_separators_is_refused_but_a_spreadsheets_empty_columns_are_not(tmp_path):
    with pytest.raises(InputError, match="more than 1,000 columns"):
        read(save(tmp_path / "a.csv", CSV.replace("\n", "," * 400_000 + "\n", 1)))
    assert len(read(save(tmp_path / "a.csv", CSV.replace("\n", "," * 16_000 + "\n")))[0]) == 6


def test_a_workbook_with_too_many_columns_is_refused(tmp_path):
    book = Workbook()
    for cells in (visits()[0].keys(), visits()[0].values()):
        book.active.append([*cells, *[None] * 1000, "boardings"])
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="more than 1,000 columns"):
        read(tmp_path / "a.xlsx")
