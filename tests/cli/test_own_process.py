import subprocess
import sys

SCRIPT = """
import sys
from napari_oem.cli import own_process
own_process.tune()
import numpy, scipy.sparse
print("numpy.f2py.crackfortran" in sys.modules)
numpy.testing.assert_equal(1, 1)
print(callable(numpy.f2py.get_include))
"""


def test_unused_parts_of_numpy_are_postponed_and_still_work():
    assert subprocess.check_output([sys.executable, "-c", SCRIPT]).split() == [b"False", b"True"]
