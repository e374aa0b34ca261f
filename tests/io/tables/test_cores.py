import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from napari_oem import InputError, OEMWarning, read_cores, write_cores

CORES = np.array([[1.5, 1234.25], [30.125, 4.0]])
FINITE = st.floats(allow_nan=False, allow_infinity=False)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "cores.csv"


@given(arrays(float, (4, 2), elements=FINITE), arrays(float, 4), arrays("f4", (4, 2)))
def test_round_trip(tmp_path_factory, cores, intensity, std):
    path = tmp_path_factory.getbasetemp() / "round trip.csv"
    write_cores(path, cores, {"é, 1": intensity, "std": std, "low": intensity < 0}, overwrite=True)
    found, features = read_cores(path)
    np.testing.assert_array_equal(found, cores)
    expected = {"é, 1": intensity, "std_0": std[:, 0], "std_1": std[:, 1], "low": intensity < 0}
    np.testing.assert_equal(features, expected)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "index,axis-0,axis-1,Mean\n0.0,1.5,1234.25,7\n1.0,30.125,4,\n",
        " ,Mean,X,Y\r\n1,7.000,1234.250,1.500\r\n2,NaN,4.000,30.125\r\n",
        " \tMean\tX\tY\r1\t7\t1234,25\t1,5\r2\t\t4\t30,125",
        "Cœurs; x et y;;\n;;\nRow (px);Column (px);Mean\n1,5;1.234,25;7\n;;\n30,125;4;#N/A\n\n",
        'sep=,\n"y","x","Mean"\n"1.5","1,234.25",7\n 30.125 , 4\n',
        'Y,X,Mean,,\n"1,5","1234,25",7,,\n"30,125",4,,,\n',
        "# x   y  Mean\n 1234.25  1.5 7\n# a note\n4  30.125 nan\n",
        "index,Y,X,Mean\n0,1.5,1234.25,7\n1,30.125,4,\nTotal,31.625,1238.25,7\n",
        "index,axis-0,axis-1,axis-2,Mean\n0,9,1.5,1234.25,7\n1,9,30.125,4,nan\n",
        " ,Label,X,Y,Mean\n1,a,1234.25,1.5,7\n2,a,4,30.125,\n"
        "3,Mean,1,1,1\n4,SD,1,1,1\n5,Min,1,1,1\n6,Max,1,1,1\n",
    ],
)
def test_tables_as_people_save_them(path, text, encoding):
    path.write_bytes(text.encode(encoding))
    cores, features = read_cores(path)
    np.testing.assert_array_equal(cores, CORES)
    np.testing.assert_array_equal(features["Mean"], [7, np.nan])


def test_a_trip_through_napari(path):
    from napari.layers import Points
    from napari_builtins.io import csv_to_layer_data, napari_write_points

    write_cores(path, CORES, {"intensity": [0.25, np.nan]})
    data, facts, _ = csv_to_layer_data(str(path))
    napari_write_points(str(path), *Points(data, **facts).as_layer_data_tuple()[:2])
    np.testing.assert_equal(read_cores(path), (CORES, {"intensity": [0.25, np.nan]}))


@pytest.mark.parametrize("text", ["1234.25,1.5\n4,30.125\n", "a;b\n1234,25;1,5\n4;30,125\n"])
def test_unknown_columns_are_asked_for(path, text):
    path.write_text(text)
    with pytest.raises(InputError, match=r"cores\.csv.*columns="):
        read_cores(path)
    np.testing.assert_array_equal(read_cores(path, columns=(1, 0))[0], CORES)
    if text.startswith("a"):
        np.testing.assert_array_equal(read_cores(path, columns=("b", "a"))[0], CORES)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("X,Y\n", "no cores"),
        ("X,Y\n1,2\n3,oops\n", "line 3.*oops"),
        ("X,Y\n1,2\nX,Y\n3,4\n", "line 3"),
        ("X,Y\n1,5,2,5\n", "line 2.*semicolons"),
        ('X,Y\n"1,234",2\n', "decimals or thousands"),
        ("X;Y\n1,5;2.5\n", "decimals or thousands"),
        ("X,Y,value\n1,2,3\n4,5", "cut short"),
        ("X (µm),Y (µm)\n1,2\n", "does not name"),
        ("index,shape-type,vertex-index,axis-0,axis-1\n0,line,0,1,2\n", "shapes"),
        ("II*\0\x08\0\0\0", "not a text table"),
        pytest.param("X,Y\n" + "1,2\n" * 500_001, "500,000 cores", id="too many"),
    ],
)
def test_refusals(path, text, cause):
    path.write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=rf"cores\.csv.*{cause}"):
        read_cores(path)


def test_a_stray_word_among_numbers_is_told(path):
    path.write_text("X,Y,value\n1,2,3\n4,5,dead\n6,7,8\n")
    with pytest.warns(OEMWarning, match="line 3.*dead"):
        np.testing.assert_array_equal(read_cores(path)[1]["value"], [3, np.nan, 8])


def test_text_is_no_formula_and_comes_back(path):
    features = {"=name": np.array(["=1+1", "'@a"])}
    write_cores(path, CORES, features)
    with path.open() as file:
        assert all(row[-1].startswith("'") for row in csv.reader(file))
    np.testing.assert_equal(read_cores(path)[1], features)


def test_nothing_is_replaced_or_half_written(path):
    with pytest.raises(InputError, match="one value for each"):
        write_cores(path, CORES, {"value": [1]})
    assert not list(path.parent.iterdir())
    write_cores(path, CORES)
    with pytest.raises(InputError, match="already exists"):
        write_cores(path, CORES + 1)
    np.testing.assert_array_equal(read_cores(path)[0], CORES)
