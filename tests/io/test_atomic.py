import os
import signal
import subprocess
import sys

import pytest

from torchsponge.io.atomic import atomic_path


def test_the_file_appears_only_when_it_is_whole(tmp_path):
    target = tmp_path / "result.csv"
    with atomic_path(target) as temporary:
        temporary.write_text("new")
        assert (temporary.parent, temporary.suffix, target.exists()) == (tmp_path, ".csv", False)
    assert (target.read_text(), list(tmp_path.iterdir())) == ("new", [target])


def test_a_failure_leaves_the_old_file_and_no_litter(save):
    target = save("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(target) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert (target.read_text(), list(target.parent.iterdir())) == ("old", [target])


@pytest.mark.skipif(os.name != "posix", reason="needs links, modes and pipes")
def test_links_modes_and_pipes_survive(save, tmp_path):
    target, link, pipe = save("old"), tmp_path / "link", tmp_path / "pipe"
    target.chmod(0o600)
    link.symlink_to(target)
    with atomic_path(link) as temporary:
        temporary.write_text("new")
    assert (link.is_symlink(), target.read_text(), target.stat().st_mode & 0o777) == (
        True,
        "new",
        0o600,
    )
    os.mkfifo(pipe)
    with atomic_path(pipe) as direct:
        assert direct == pipe
    assert pipe.is_fifo()
    with target.open() as opened, atomic_path(f"/dev/fd/{opened.fileno()}") as direct:
        assert str(direct) == f"/dev/fd/{opened.fileno()}"


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_sigterm_during_a_write_leaves_the_old_file_and_no_litter(save):
    script = """
import signal, sys
from torchsponge.io.atomic import atomic_path
with atomic_path(sys.argv[1]) as temporary:
    temporary.write_text("half")
    signal.raise_signal(signal.SIGTERM)
"""
    target = save("old")
    assert subprocess.run([sys.executable, "-c", script, target]).returncode == -signal.SIGTERM
    assert (target.read_text(), list(target.parent.iterdir())) == ("old", [target])


def test_signals_are_left_as_they_were(tmp_path):
    before = signal.getsignal(signal.SIGTERM)
    with atomic_path(tmp_path / "a") as temporary:
        temporary.touch()
    assert signal.getsignal(signal.SIGTERM) == before
