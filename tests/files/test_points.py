import io
import tracemalloc

import numpy as np
import pytest

from fraclap.errors import InputError
from fraclap.files.points import load_points, read_points

POINTS = [[0.5, -0.25], [1.0, 0.002], [-3.0, 4.0]]
CLEAN = "0.5,-0.25\n1,2e-3\n-3,4\n"


@pytest.fixture
def load(tmp_path):
    def load(content, d=2):
        path = tmp_path / "points.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_points(path, d).tolist()

    return load


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.rstrip(),
        "x1,x2\n" + CLEAN,
        "lon,lat\n" + CLEAN,
        "Nodes of mesh 3\n\nx,y\n" + CLEAN,
        "Nodes of mesh 3,\n" + CLEAN,
        "2024-01-31\n" + CLEAN,
        "2D nodes\n" + CLEAN,
        "alpha,1.5\nx,y\n" + CLEAN,
        "x,y\nmm,mm\n" + CLEAN,
        "sep=,\nx,y\n" + CLEAN,
        "# made by hand; x is first\n" * 300 + CLEAN + "# end\n",
        "\n\n" + CLEAN.replace("\n", "\r\n\r\n,\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "\t\t"),
        CLEAN.replace(",", "|"),
        CLEAN.replace("-", "−").replace("e", "D"),
        "The x and y of run 12\n" + CLEAN.replace(",", "   "),
        "x [m]  y [m]\n" + CLEAN.replace(",", " "),
        "# y x\n-0.25 0.5\n0.002 1\n4 -3\n",
        "# y x\n-0.25,0.5\n0.002,1\n4,-3\n",
        "X;Y\n0,5;-0,25\n1;2,0E-03\n-3;4\n",
        "0,5 -0,25\n1 0,002\n-3 4\n",
        "0,5\t-0,25\n1\t0,002\n-3\t4\n",
        '"0,5","-0,25"\n"1","0,002"\n"-3","4"\n',
        'id,X_2 (m),note,x1,u\n7,-0.25,"a, b",0.5,9\n8,0.002,"two\nlines",1,\n9,4,,-3,9\n',
        "name,x,y\nnode 1234567 a,0.5,-0.25\nnode 1234568 b,1,0.002\nnode 1234569 c,-3,4\n",
        "a,0.5,-0.25\nb,1,0.002\nc,-3,4\n",
        "0.5 -0.25 left side\n1 0.002 top\n-3 4\n",
        "x,y,note\n0.5,-0.25\n1,0.002,tip\n-3,4\n",
        ",0,1\n0,0.5,-0.25\n1,1.0,0.002\n2,-3.0,4.0\n",
        "node,a,b\n1,0.5,-0.25\n2,1.0,0.002\n3,-3.0,4.0\n",
        '"x" "y"\n"1" 0.5 -0.25\n"2" 1 0.002\n"3" -3 4\n',
        "note\tx\ty\t\n1 of 2\t0.5\t-0.25\t\nb\t1\t0.002\t\nc\t-3\t4\t\n",
        "x0,x1\n" + CLEAN,
        "x,y,z\n" + CLEAN.replace("\n", ",0\n"),
        *[
            ("x,y\n" + CLEAN).encode(code)
            for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ],
        ("Données\nx (µm),y (µm)\n" + CLEAN).encode("cp1252"),
        npy(POINTS),
        npy(np.array(POINTS, dtype=">f8", order="F")),
    ],
    ids=lambda content: ascii(content[:30]),
)
def test_files_as_people_save_them(load, content):
    assert load(content) == POINTS


@pytest.mark.parametrize(
    "content",
    [
        "0\n0.5\n-0.25\n",
        "x\n0,0\n0,5\n-0,25\n",
        "0,0\n0,5\n-0,25\n",
        "id,x\n1,0\n2,.5\n3,-.25",
        npy([0, 0.5, -0.25]),
    ],
)
def test_one_dimension(load, content):
    assert load(content, d=1) == [[0], [0.5], [-0.25]]


def test_a_title_with_numbers_above_a_single_point(load):
    assert load("Points for d = 2\n1 2\n") == [[1, 2]]


def test_whole_numbers_are_not_taken_for_decimal_commas(load):
    assert load("0,1\n2,5\n") == [[0, 1], [2, 5]]
    assert load("id,x\n1,5\n2,7\n", d=1) == [[5], [7]]


@pytest.mark.parametrize(
    ("content", "d", "words"),
    [
        ("", 2, "no points"),
        ("x,y\n", 2, "no points"),
        (CLEAN, 3, "line 1: found 2 column.*x1 to x3"),
        (CLEAN, 1, "line 1: found 2 column"),
        ("1,5\n2,7\n", 1, "line 1: found 2 column"),
        ("x,y,u\n1,2,3\n", 3, "line 1: the header has the coordinates x, y, but d = 3"),
        ("x,x,y\n1,2,3\n", 2, "line 1: .*once each"),
        ("x,y,x1,x2\n1,2,3,4\n", 2, "line 1: .*once each"),
        ("x,y,z\n1,2,0\n1,2,3\n", 2, "line 3: this point has 3 coordinates"),
        ("0,1\n0.5,0.5\n0.1,0.2\n", 2, "line 1: this is a point or a header"),
        ("abc,0.5\n" + CLEAN, 2, "line 1: .*'abc'"),
        ("0.5,abc\n" + CLEAN, 2, "line 1: .*'abc'"),
        ("0.5m,0.1m\n" + CLEAN, 2, "line 1: .*'0.5m'"),
        ("0.5\n" + CLEAN, 2, "line 1: expected 2 cells, found 1"),
        ("x,y\nNA,NA\n" + CLEAN, 2, "line 2: .*'NA'"),
        (CLEAN + "\n\n1,\n", 2, "line 6: .*empty cell"),
        (CLEAN + "#N/A,1\n", 2, "line 4: .*#N/A"),
        (CLEAN + "x,y\n" + CLEAN, 2, "line 4: .*'x'"),
        (CLEAN + "1_0,1\n", 2, "line 4: .*'1_0'"),
        (CLEAN + '"1,2\n3,4\n', 2, "line 4: a quoted cell"),
        (CLEAN * 100 + "1,nan\n", 2, "line 301: .*'nan'"),
        (CLEAN * 100 + "1,2,3\n", 2, "line 301: expected 2 cells, found 3"),
        ("x,y\n0,5,0,25\n", 2, "line 2: .*semicolons"),
        ("id,x,y\n1,2,3\nTotal,2,3\n", 2, "line 3: .*summary"),
        ("1 2\n" + CLEAN, 2, "line 1: expected 2 cells"),
        ("(0.1, 0.2)\n" + CLEAN, 2, "line 1: expected a finite number"),
        ("#N/A,#N/A\n" + CLEAN, 2, "line 1: .*#N/A"),
        ("x y u\n1 2 3\n1 3\n", 2, "line 3: expected 3 cells"),
        ("0,5;1\n1.234;2\n", 2, "line 2: .*both commas and points"),
        ("1\t2\n1,234\t5\n", 2, "line 2: .*decimals or thousands"),
        (b"PK\x03\x04rest", 2, "workbook"),
        (bytes(range(256)), 2, "not text"),
        (npy(POINTS)[:-4], 2, "not a whole .npy"),
        (npy(POINTS)[:20], 2, "not a whole .npy"),
        (npy(np.array([{}, {}])), 1, "not a whole .npy"),
        (npy(POINTS), 3, r"shape \(n, 3\), got float64 of shape \(3, 2\)"),
        (npy([[1j, 2]]), 2, "complex"),
        (npy([[1, 2], [np.inf, 0]]), 2, r"inf at \[1, 0\]"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_broken_and_ambiguous_files_are_refused(load, content, d, words):
    with pytest.raises(InputError, match=r"points\.csv.*" + words):
        load(content, d)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: No such file"):
        load_points(tmp_path / "absent.csv", 2)


def test_the_decimal_mark_is_remembered_between_chunks(tmp_path):
    (tmp_path / "points.csv").write_text("0,5;1\n2;3\n1.234;2\n")
    with pytest.raises(InputError, match="line 3"):
        list(read_points(tmp_path / "points.csv", 2, chunk_size=1))


def test_memory_does_not_grow_with_the_file(tmp_path):
    peaks = []
    for repeats in (500, 5000):
        (tmp_path / "points.csv").write_text(CLEAN * repeats)
        tracemalloc.start()
        count = sum(len(chunk) for chunk in read_points(tmp_path / "points.csv", 2, chunk_size=200))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert count == 3 * repeats
    assert peaks[1] < 1.5 * peaks[0]
