import gzip

import pytest

from racnet.core.errors import InputError
from racnet.core.readers.text import read_text

TEXT = "name = 'Café'\nunit = 'µW – €'\n"


@pytest.fixture
def read(tmp_path):
    def read(content: bytes, **options):
        (tmp_path / "file").write_bytes(content)
        return read_text(tmp_path / "file", **{"max_bytes": 10_000, **options})

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_unicode_is_recognised(read, encoding, mark, newline):
    assert read((mark + TEXT.replace("\n", newline)).encode(encoding)) == TEXT


def test_windows_1252_is_used_for_just_the_lines_that_need_it(read):
    assert read(TEXT.encode("cp1252")) == TEXT
    assert read(TEXT.encode() + TEXT.encode("cp1252")) == TEXT + TEXT


def test_a_named_encoding_is_used(read):
    assert read("Свет".encode("cp1251"), encoding="cp1251") == "Свет"


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (gzip.compress(b"1,2", mtime=0), {}, "gzip; unpack"),
        (b"PK\x03\x04rest", {}, "export it as CSV"),
        (bytes(range(256)), {}, "not a text file"),
        (b"x" * 11, {"max_bytes": 10}, "over the limit of 10 bytes"),
        (b"a\n\xe9", {"encoding": "utf-8"}, "line 2: this is not utf-8"),
        (b"a", {"encoding": "klingon"}, "not an encoding"),
    ],
)
def test_what_is_not_text_is_refused(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_text(tmp_path / "absent", max_bytes=10)
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path, max_bytes=10)
