"""Stage matrices as people keep them."""

import numpy as np
import pytest

import metapop as mp

A = [[0, 0.2, 3.5], [0.5, 0.3, 0], [0, 0.4, 0.7]]
PLAIN = ",egg,young,adult\negg,0,0.2,3.5\nyoung,0.5,0.3,0\nadult,0,0.4,0.7\n"
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def file(tmp_path):
    def write(text, name="life.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "stage" + PLAIN,
        PLAIN[1:],
        PLAIN.replace(",egg,young,adult", ",Egg,Young,ADULT"),
        "".join(f",{line}" for line in PLAIN.splitlines(True)),
        "Life cycle, 2019\n\n" + PLAIN,
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",0,", ",,").replace(",0\n", ",-\n"),
        PLAIN.partition("\n")[2],
        "egg,young,adult\n0,0.2,3.5\n0.5,0.3,0\n0,0.4,0.7\n",
        ",adult,egg,young\negg,3.5,0,0.2\nyoung,0,0.5,0.3\nadult,0.7,0,0.4\n",
    ],
)
def test_spellings_of_one_matrix(file, text):
    assert mp.read_stages(file(text)) == mp.Stages(A, names=["egg", "young", "adult"])


@pytest.mark.parametrize(
    "matrix", [A, np.multiply(A, [[0.1], [1], [1]]), [[0, 0.2, 3.5], [0.5, 0.3, 1.5], [0, 0.4, 0.7]]]
)
def test_a_transposed_matrix_gets_a_warning_whose_advice_works(tmp_path, matrix):
    np.savetxt(path := tmp_path / "life.txt", matrix)
    assert mp.read_stages(path) == mp.Stages(matrix)
    np.savetxt(path, np.transpose(matrix))
    with pytest.warns(UserWarning, match="looks transposed.*rows='source'"):
        assert mp.read_stages(path) == mp.Stages(np.transpose(matrix))
    assert mp.read_stages(path, rows="source") == mp.Stages(matrix)


def test_years_are_matched_by_name_and_births_come_from_a_file(file):
    other = file(",adult,young,egg\nadult,0.7,0.4,0\nyoung,0,0.3,0.5\negg,2,0.2,0\n", "other.csv")
    births = file("0,0,1\n0,0,0\n0,0,0\n", "births.csv")
    life = mp.read_stages([file(PLAIN), other], births)
    assert life.matrix[:, 0, 2].tolist() == [3.5, 2] and life.fecundity.sum() == 2
    assert mp.read_stages(file(PLAIN), "adult").fecundity.sum() == 3.5
    with pytest.raises(ValueError, match="has the stages"):
        mp.read_stages([file(PLAIN), file(PLAIN.replace("egg", "seed"), "seed.csv")])


def test_the_sheets_of_a_workbook(tmp_path):
    pytest.importorskip("python_calamine")
    book = pytest.importorskip("openpyxl").Workbook()
    for name, factor in (("wet", 1), ("dry", 0.5)):
        sheet = book.create_sheet(name)
        for row in [[None, "a", "b"], ["a", None, 4 * factor], ["b", 0.5, 0.25]]:
            sheet.append(row)
    book.save(tmp_path / "life.xlsx")
    life = mp.read_stages(tmp_path / "life.xlsx", sheet=["wet", "dry"])
    assert life.matrix.tolist() == [[[0, 4], [0.5, 0.25]], [[0, 2], [0.5, 0.25]]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("0.3", "NA"), "row 3.*'young'"),
        (PLAIN.replace("0.3", "-0.3"), "row 3"),
        (PLAIN.rsplit("\n", 2)[0] + "\n", "square"),
    ],
)
def test_faults_are_placed(file, text, message):
    with pytest.raises(ValueError, match=message):
        mp.read_stages(file(text))
