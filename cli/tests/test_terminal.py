"""What needs a terminal, a signal or a limit: the prompt, colour, progress, Ctrl-C and a full disk."""

import os
import select
import signal
import subprocess
import sys
from pathlib import Path

import pytest

pty = pytest.importorskip("pty")
resource = pytest.importorskip("resource")
termios = pytest.importorskip("termios")

CTRL_C, CTRL_D, UP = "\x03", "\x04", "\x1b[A"
# The line editor turns bracketed paste on when it is ready for keys.
READY = "\x1b[?2004h"
# Only a controlling terminal turns Ctrl-C into a signal.
LOG_IN = "import os, sys; os.login_tty(os.dup(0)); os.execv(sys.argv[1], sys.argv[1:])"


class Terminal:
    def __init__(self, command, variables):
        self.screen, device = pty.openpty()
        termios.tcsetwinsize(device, (24, 80))
        self.process = subprocess.Popen(
            [sys.executable, "-c", LOG_IN, *command],
            env={"TERM": "xterm", "XDG_STATE_HOME": os.getcwd(), **variables},
            stdin=device,
        )
        self.device, self.unread = device, b""

    def type(self, keys):
        os.write(self.screen, keys.encode())

    def until(self, text):
        """What is printed before the next `text`."""
        while text.encode() not in self.unread:
            assert select.select([self.screen], [], [], 60)[0], f"no {text!r} in {self.unread!r}"
            self.unread += os.read(self.screen, 4096)
        before, _, self.unread = self.unread.partition(text.encode())
        return before.decode()

    def enter(self, keys):
        self.until(READY)
        self.type(keys + "\r")

    def close(self):
        self.process.kill()
        self.process.wait()
        os.close(self.screen)
        os.close(self.device)


@pytest.fixture
def terminal(binary):
    opened = []

    def start(*arguments, **variables):
        opened.append(Terminal([binary, *arguments], variables))
        return opened[-1]

    yield start
    for one in opened:
        one.close()


@pytest.mark.parametrize("options", [[], ["--verbatim"], ["-o", "/dev/tty"]], ids=str)
def test_a_file_cannot_steer_the_terminal(terminal, options):
    Path("in.csv").write_text("a\x1b]0;b\x07,x\n\x1b[2J\x9b1m,2\n", encoding="utf-8")
    printed = terminal("run", "x * 1111", "in.csv", "--keep", *options).until("2222")
    assert "[2J" in printed
    assert not set(printed) & set("\x1b\x07\x9b")


def test_the_prompt_completes_names_and_remembers_entries(terminal):
    first = terminal()
    first.enter("velocity = 9;")
    first.enter("sqr\tvelo\t) * 1111")
    first.until("3333")
    first.enter("1234 * 2")
    first.until("2468")
    first.until(READY)
    first.type(CTRL_D)
    assert first.process.wait(60) == 0
    second = terminal()
    second.enter(UP)
    second.until("2468")


def test_ctrl_c_at_the_prompt_stops_only_the_entry(terminal):
    prompt = terminal()
    prompt.enter("x = 1111;")
    # The warning shows that the entry has been compiled.
    prompt.enter("x == 2; while 1; x = sin(x); end")
    prompt.until("warning")
    prompt.type(CTRL_C)
    prompt.until("cancelled")
    prompt.enter("x * 2")
    prompt.until("2222")


@pytest.mark.parametrize(("variables", "has_colour"), [({}, True), ({"NO_COLOR": "1"}, False)])
def test_no_color(terminal, variables, has_colour):
    for arguments, last in [
        (["eval", "sqr(2)"], "sqrt"),
        (["plot", "x*y", "--range", "x=0:1:9", "--range", "y=0:1:9"], "└"),
        (["functions"], "sqrt"),
        (["--help"], "Examples"),
    ]:
        assert ("\x1b[" in terminal(*arguments, **variables).until(last)) == has_colour, arguments


def test_a_long_run_shows_progress_and_ctrl_c_leaves_the_earlier_file(terminal):
    Path("out.csv").write_text("earlier")
    long_run = terminal("run", "sum(sin(x))", "--range", "x=0:1:1e15", "-o", "out.csv")
    assert "0%" in long_run.until(" rows")
    long_run.type(CTRL_C)
    assert long_run.process.wait(60) == 130
    assert Path("out.csv").read_text() == "earlier"
    assert os.listdir() == ["out.csv"]


def test_no_progress_without_a_terminal(binary):
    command = [binary, "run", "sum(sin(x))", "--range", "x=0:1:1e15"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(1.5)
        process.terminate()
        assert process.communicate()[1] == ""


@pytest.mark.parametrize("name", ["out.csv", "out.npy", "out.npz", "out.parquet"])
def test_a_write_that_fails_leaves_the_earlier_file(run, name):
    def allow_little():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    Path(name).write_text("earlier")
    done = run("sin(x)", "--range", "x=0:1:1e5", "-o", name, status=1, preexec_fn=allow_little)
    assert "cannot write" in done.stderr
    assert Path(name).read_text() == "earlier"
    assert os.listdir() == [name]
