import csv
import sys

import numpy as np
import pytest
import scipy.io

import holdloop as hl
from holdloop import blocks as b
from support import wired

T = np.array([0, 1 / 3, 2])
ODD = ["=1+1", "+A1", "-x", "@SUM(A1)", " =2", "'quoted", "1e5", "TRUE", "Mar 1", 'a,"b"', "Fluß"]


def run(**entries):
    return hl.simulate(wired(**entries), t_eval=T)


@pytest.fixture
def result():
    return run(t=b.Clock(), file=(b.Gain([2, 3]), "t"), parts=(b.Demux(), "file"))


COLUMNS = {"t.y": T, "file[0]": 2 * T, "file[1]": 3 * T, "parts.y1": 2 * T, "parts.y2": 3 * T}


@pytest.mark.parametrize(("name", "delimiter"), [("a.csv", ","), ("a.TSV", "\t")])
def test_a_text_file_has_every_digit_and_reads_back(result, tmp_path, name, delimiter):
    result.to_csv(tmp_path / name)
    names = (tmp_path / name).read_text().partition("\n")[0].split(delimiter)
    assert names == ["t", *COLUMNS]
    table = hl.read_table(tmp_path / name)
    assert np.array_equal(table.t, T)
    assert np.array_equal(table["file"], np.outer(T, [2, 3]))


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    run(**dict.fromkeys(ODD, b.Clock())).to_csv(tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as file:
        assert next(csv.reader(file)) == ["t", *(f"'{name}" for name in ODD[:-2]), *ODD[-2:]]
    assert (tmp_path / "a.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert hl.read_table(tmp_path / "a.csv").signals == ODD


def test_an_npz_file_has_each_signal_under_its_name(result, tmp_path):
    result.to_npz(tmp_path / "a.npz")
    with np.load(tmp_path / "a.npz", allow_pickle=False) as archive:
        assert list(archive) == ["t", "t.y", "file", "parts.y1", "parts.y2"]
        assert np.array_equal(archive["t"], T)
        assert np.array_equal(archive["file"], np.outer(T, [2, 3]))


def test_a_mat_file_has_a_valid_variable_for_each_signal(tmp_path):
    names = ["a b", "a_b", "end", "1", "ü", "signal_names", "x" * 70, "x" * 71]
    run(**{name: b.Constant([n, 0]) for n, name in enumerate(names)}).to_mat(tmp_path / "a.mat")
    found = scipy.io.loadmat(tmp_path / "a.mat")
    variables = {signal[0]: variable[0] for variable, signal in found["signal_names"]}
    assert list(variables) == names
    expected = ["a_b_2", "a_b", "xend", "x1", "x_", "signal_names_2", "x" * 63, "x" * 61 + "_2"]
    assert list(variables.values()) == expected
    assert np.array_equal(found["t"], T[:, None])
    assert [found[variable].tolist() for variable in expected] == [[[n, 0]] * 3 for n in range(8)]


def test_a_dataframe_has_the_time_as_its_index(result):
    frame = result.to_dataframe()
    assert (frame.index.name, frame.index.tolist()) == ("t", T.tolist())
    assert frame.to_dict("list") == {name: values.tolist() for name, values in COLUMNS.items()}


def test_without_pandas_it_says_so(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(hl.HoldloopError, match="needs pandas"):
        result.to_dataframe()
