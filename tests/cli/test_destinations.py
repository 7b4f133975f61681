"""Where --output and --plot write: links, pipes and modes are kept, and no input is lost."""

import os
import stat
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from jaxgof._check.display import figures
from jaxgof._check.display.saving import atomic_write
from jaxgof._cli.main import main
from jaxgof._cli.output import save_table

DATA = "x,y\n1,2\n"
WRITERS = {
    "table": (lambda path: save_table(path, {"fit": [1.5]}), b"fit"),
    "figure": (lambda path: figures.save(Figure(figsize=(1, 1)), path), b"<?xml"),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data.csv").write_text(DATA)


@pytest.fixture(params=WRITERS)
def writer(request):
    """A function that writes a file, and how that file starts."""
    return WRITERS[request.param]


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_a_link_is_written_through(link, writer):
    write, start = writer
    link("data.csv", "out.svg")
    write(Path("out.svg"))
    assert Path("data.csv").read_bytes().startswith(start)
    assert Path("out.svg").samefile("data.csv")


def test_a_link_to_a_file_that_is_not_there_yet(writer):
    write, start = writer
    os.symlink("later", "out.svg")
    write(Path("out.svg"))
    assert Path("later").read_bytes().startswith(start)


def test_a_pipe_is_written_into(writer):
    write, start = writer
    os.mkfifo(pipe := Path("out.svg"))
    with ThreadPoolExecutor() as pool:
        received = pool.submit(pipe.read_bytes)
        write(pipe)
        assert received.result().startswith(start)
    assert pipe.is_fifo()


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_file_keeps_its_mode_and_gets_a_new_time(mode, writer):
    (path := Path("out.svg")).touch()
    path.chmod(mode)
    os.utime(path, (0, 0))
    writer[0](path)
    assert stat.S_IMODE(path.stat().st_mode) == mode
    assert path.stat().st_mtime > 0


def test_a_draft_is_private_and_a_new_file_has_the_usual_mode():
    with atomic_write(Path("new")) as draft:
        draft.write_text("secret")
        assert not draft.parent.stat().st_mode & 0o077
    assert os.stat("new").st_mode == os.stat("data.csv").st_mode
    assert sorted(os.listdir()) == ["data.csv", "new"]


def test_an_error_leaves_a_linked_file_as_it_was():
    os.link("data.csv", "twin")
    with pytest.raises(ZeroDivisionError), atomic_write(Path("twin")) as draft:
        draft.write_text("half")
        raise ZeroDivisionError
    assert Path("twin").read_text() == DATA


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("check - --output data.csv", "comes by standard input"),
        ("check example:engel --x x --at - --output data.csv", "comes by standard input"),
        ("check link.svg --output data.csv", "overwrite the input link.svg"),
        ("check data.csv --plot link.svg", "overwrite the input data.csv"),
        ("test - --plot link.svg", "comes by standard input"),
        ("test example:engel --weight data.csv:f --plot link.svg", "overwrite the input"),
        ("check example:engel --output data.csv --plot link.svg", "both lead to"),
        ("check data.csv --output out.XLSX", "no .XLSX file"),
        ("check data.csv --output out.csv.gz", "no .gz file"),
        ("check data.csv --output absent/out.csv", "a folder that exists"),
        ("check - --x x --at - --output out.csv", "both be standard input"),
    ],
)
def test_a_destination_that_would_do_harm_is_refused(command, cause, monkeypatch, capsys):
    os.symlink("data.csv", "link.svg")
    with open("data.csv") as stream:
        monkeypatch.setattr(sys, "stdin", stream)
        assert main([*command.split(), "--y", "y"]) == 2
    assert cause in capsys.readouterr().err
    assert Path("data.csv").read_text() == DATA
    assert sorted(os.listdir()) == ["data.csv", "link.svg"]


def test_the_report_and_the_rows_cannot_share_a_file(capsys, monkeypatch):
    with open("out.csv", "w") as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream)
        assert main(["check", "data.csv", "--y", "y", "--output", "out.csv"]) == 2
    assert "standard output" in capsys.readouterr().err


def test_a_file_that_is_closed_to_writing_is_refused(capsys):
    (path := Path("out.csv")).touch(0o444)
    if os.access(path, os.W_OK):
        pytest.skip("this user may write any file")
    assert main(["check", "data.csv", "--y", "y", "--output", "out.csv"]) == 2
    assert "out.csv: Permission denied" in capsys.readouterr().err
