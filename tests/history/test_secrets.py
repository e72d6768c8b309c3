"""Where a secret comes from, and that no message shows it."""

import pytest

from enrima_ctl.core.errors import InputError
from enrima_ctl.core.secrets import read_secret


@pytest.fixture(autouse=True)
def clean_environment(monkeypatch):
    for name in ("ENRIMA_WORD", "ENRIMA_WORD_FILE", "CREDENTIALS_DIRECTORY"):
        monkeypatch.delenv(name, raising=False)


def test_each_source_beats_the_next(tmp_path, monkeypatch):
    for name in ("word", "named", "given"):
        (tmp_path / name).write_text(f"in {name}\n")
    assert read_secret("word") is None
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    assert read_secret("word") == "in word"
    assert read_secret("other") is None
    monkeypatch.setenv("ENRIMA_WORD_FILE", str(tmp_path / "named"))
    assert read_secret("word") == "in named"
    assert read_secret("word", tmp_path / "given") == "in given"
    monkeypatch.setenv("ENRIMA_WORD", "in the variable")
    assert read_secret("word", tmp_path / "given") == "in the variable"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_editor_leaves_no_mark(tmp_path, encoding):
    (tmp_path / "word").write_bytes("pä ss\r\n".encode(encoding))
    assert read_secret("word", tmp_path / "word") == "pä ss"


def test_an_empty_file_is_no_secret(tmp_path):
    (tmp_path / "word").write_text("\n")
    assert read_secret("word", tmp_path / "word") is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [(None, "cannot be read"), ("hunter2\nx", "one line"), ("hunter2" * 2000, "over")],
)
def test_a_mistake_is_named_without_the_secret(tmp_path, text, cause):
    if text:
        (tmp_path / "hunter2").write_text(text)
    with pytest.raises(InputError, match=cause) as error:
        read_secret("word", tmp_path / "hunter2")
    assert "hunter2" not in str(error.value)
