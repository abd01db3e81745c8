import numpy as np
import pandas as pd
import pytest
from PIL import Image

from spgg import SpggError
from spgg.inputs import start_files
from tests.helpers import stack_of

CELLS = np.array([[0, 1, 1], [1, 0, 0], [0, 0, 1]])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("separator", ["", " ", ",", ";", "\t", ", "])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_text_as_people_save_it(tmp_path, encoding, separator, ending):
    path = tmp_path / "START.CSV"
    path.write_bytes("".join(separator.join(map(str, row)) + ending for row in CELLS).encode(encoding))
    assert (start_files.read(path).lattice == CELLS).all()


def test_arrays_pictures_and_spreadsheets_give_the_same_start(tmp_path):
    np.save(tmp_path / "a.npy", CELLS.astype(bool))
    np.savetxt(tmp_path / "a.txt", CELLS)
    Image.fromarray(CELLS.astype(bool)).save(tmp_path / "a.png")
    (tmp_path / "a.csv").write_text('sep=;\n"0";"1";"1";\nTRUE;FALSE;0,0;\n0;0;1;\n;;;\n')
    assert len({start_files.read(path).label for path in tmp_path.iterdir()}) == 1
    assert (stack_of(start=tmp_path / "a.png", size=3).start(0) == CELLS.ravel()).all()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"011\n10\n001", "line 2: 2 cells"),
        (b"0,1,1\n1,2,0\n0,0,1", "line 2, column 2: '2'"),
        (b"0,1,1\n1,,0\n0,0,1", "line 2, column 2"),
        (b"0,1,1\na,b,c\n0,1,1", "line 2, column 1"),
        (b"0110\n1001\n0011", "3×4"),
        (b"# mine\n#N/A,1,1\n1,0,0", "line 2, column 1: '#N/A'"),
        (b"", "0×0"),
        (b"0" * 5000, "limit of 4000"),
        (b"011\n1\xe90\n001", "line 2: this is not UTF-8"),
        (b"PK\x03\x04", "workbook"),
        (b"\x89PNG broken", "cannot be read as a PNG"),
    ],
    ids=range(11),
)
def test_a_bad_file_gets_its_place_named(tmp_path, content, message):
    (tmp_path / "start.csv").write_bytes(content)
    with pytest.raises(SpggError, match=f"start.csv.*{message}"):
        start_files.read(tmp_path / "start.csv")


def test_grey_pixels_pickles_and_a_wrong_size_are_refused(tmp_path):
    Image.fromarray((CELLS * 128).astype(np.uint8)).save(tmp_path / "grey.png")
    np.save(tmp_path / "objects.npy", CELLS.astype(object))
    np.save(tmp_path / "good.npy", CELLS)
    for name, message in [
        ("grey.png", "row 1, column 2"),
        ("objects.npy", "not a plain"),
        ("good.npy", "Set size to 3"),
    ]:
        with pytest.raises(SpggError, match=message):
            stack_of(start=tmp_path / name)


@pytest.mark.parametrize(
    "content",
    [
        b",0,1,2\n0,0,1,1\n1,1,0,0\n2,0,0,1\n",
        b"0,1,2\n0,1,1\n1,0,0\n0,0,1\n",
        b'"","V1","V2","V3"\n"1",0,1,1\n"2",1,0,0\n"3",0,0,1\n',
        b'"V1" "V2" "V3"\n"1" 0 1 1\n"2" 1 0 0\n"3" 0 0 1\n',
        b"Start no 1,,\r\n,,\r\n0,1,1\r\n1,0,0\r\n0,0,1\r\n",
        "Île\n# 初始\n011\n100\n001".encode("gb18030"),
        ",0,,1,1\n,1,,0,0\n,０,,0,1".encode(),
    ],
    ids=["pandas", "pandas without index", "write.csv", "write.table", "title", "code page", "empty columns"],
)
def test_headers_row_names_and_titles(tmp_path, content):
    (tmp_path / "start.csv").write_bytes(content)
    assert start_files.read(tmp_path / "start.csv").lattice.tolist() == CELLS.tolist()


@pytest.mark.parametrize("given", [CELLS, CELLS.tolist(), CELLS > 0, [CELLS], pd.DataFrame(CELLS)])
def test_an_array_is_a_start(given):
    assert stack_of(start=given, size=3).start(0).tolist() == CELLS.ravel().tolist()


@pytest.mark.parametrize(("strategies", "separator"), [(3, ""), (3, ","), (10, " "), (16, " "), (16, ";")])
def test_more_than_two_strategies(tmp_path, strategies, separator):
    cells = np.random.default_rng(0).permutation(36).reshape(6, 6) % strategies
    np.savetxt(tmp_path / "whole.txt", cells, fmt="%d", delimiter=separator)
    np.savetxt(tmp_path / "exponents.txt", cells)
    np.save(tmp_path / "array.npy", cells)
    pd.DataFrame(cells).to_csv(tmp_path / "pandas.csv")
    for path in tmp_path.iterdir():
        assert start_files.read(path, strategies).lattice.tolist() == cells.tolist()
        with pytest.raises(SpggError, match=f"is not (0 or 1|a whole number from 0 to {strategies - 2})"):
            start_files.read(path, strategies - 1)
    assert start_files.from_array(cells, strategies).lattice.tolist() == cells.tolist()


@pytest.mark.parametrize("wrong", [3, -1, 0.5, np.nan])
def test_an_array_holds_only_strategies(wrong):
    with pytest.raises(SpggError, match=r"row 1, column 2: .* is not a whole number from 0 to 2"):
        start_files.from_array(np.where(CELLS, wrong, 0), strategies=3)


@pytest.mark.parametrize(("side", "separator"), [(3, ","), (4, ""), (12, " ")])
def test_a_first_row_that_counts_up_can_be_strategies(tmp_path, side, separator):
    cells = np.add.outer(range(side), range(side)) % side
    np.savetxt(tmp_path / "a.txt", cells, fmt="%d", delimiter=separator)
    assert start_files.read(tmp_path / "a.txt", side).lattice.tolist() == cells.tolist()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,1,2\n0,1,1\n1,0,0\n0,0,1", "line 1: this row counts up"),
        ("0,1,2,3\n1,0,1,1\n2,1,0,0\n3,0,0,1", "line 1: the first row and the first column count up"),
        ("2,0,1,1\n0,1,0,0\n1,0,0,1", "3×4"),
        ("011\n1110\n001", "line 2: .*two digits need separators"),
    ],
)
def test_headings_are_not_mistaken_for_strategies(tmp_path, content, message):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(SpggError, match=message):
        start_files.read(tmp_path / "a.csv", 12)
