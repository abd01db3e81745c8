import sys

import pytest

from spgg import file_names
from tests.helpers import program


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_name_that_the_locale_could_not_decode_becomes_text(encoding):
    assert file_names.readable("réseau".encode(encoding).decode("ascii", "surrogateescape")) == "réseau"
    assert file_names.readable("réseau") == "réseau"


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always name files in Unicode")
def test_an_ascii_locale_opens_a_path_with_an_accent(tmp_path):
    (tmp_path / "réseau.txt").write_text("found")
    code = "from spgg.file_names import path_of; print(path_of('~/r\\xe9seau.txt').read_text())"
    assert program(code, tmp_path, LC_ALL="C", PYTHONUTF8="0") == "found\n"
