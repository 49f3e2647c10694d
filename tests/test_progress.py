"""The line of progress, as a real pseudo-terminal and a pipe receive it."""

import os
import subprocess
import sys

import pytest

pty = pytest.importorskip("pty")

PRELUDE = """
import threading, time
from gbn_sym._core.utilities import progress
progress.DELAY_SECONDS, progress._REDRAW_SECONDS = 0, 0.002

def wait_until_drawn():
    '''Block without advancing, until the line has been drawn twice more if there is one.'''
    if line := progress._line.get():
        drawn, write = threading.Semaphore(0), line._write
        line._write = lambda text: (write(text), drawn.release())
        assert drawn.acquire(timeout=20) and drawn.acquire(timeout=20)
        line._write = write
"""
NESTED = """
with progress.stage("fitting"):
    with progress.stage("start", 3) as stage:
        for _ in stage.counted("ab"):
            wait_until_drawn()
    wait_until_drawn()
assert threading.active_count() == 1
"""


def on_terminal(script, **environment):
    """Run the script with a pseudo-terminal as its standard error, and return what that received."""
    screen, stderr = pty.openpty()
    with subprocess.Popen([sys.executable, "-c", PRELUDE + script], stderr=stderr, env=os.environ | environment) as run:
        os.close(stderr)
        received = b""
        try:
            while chunk := os.read(screen, 4096):
                received += chunk
        except OSError:  # this is how Linux reports that the other end is closed
            pass
    os.close(screen)
    assert run.returncode == 0, received.decode()
    return received.decode()


def left_on_screen(received):
    line = ""
    for text in received.split("\r"):
        line = text + line[len(text) :]
    return line.strip()


def test_a_terminal_shows_nested_stages_and_is_cleared():
    received = on_terminal(NESTED)
    assert "\rfitting > start 0/3 (" in received
    assert "\rfitting (" in received.split("\rfitting > start 1/3 (", 1)[1]
    assert "\n" not in received and left_on_screen(received) == ""


def test_a_pipe_gets_nothing_and_no_thread_is_started():
    script = NESTED + "with progress.stage('fitting'): assert threading.active_count() == 1"
    run = subprocess.run([sys.executable, "-c", PRELUDE + script], capture_output=True, check=False)
    assert (run.returncode, run.stdout, run.stderr) == (0, b"", b"")


def test_the_environment_turns_it_off():
    assert on_terminal(NESTED, GBN_SYM_PROGRESS="0") == ""


def test_short_work_shows_nothing():
    assert on_terminal("progress.DELAY_SECONDS = 600\nwith progress.stage('fitting'): time.sleep(0.05)") == ""


def test_an_interruption_clears_a_line_that_was_cut_to_the_width():
    script = """
try:
    with progress.stage("long " * 50), progress.stage("innermost"):
        wait_until_drawn()
        raise KeyboardInterrupt
except KeyboardInterrupt:
    assert threading.active_count() == 1
"""
    received = on_terminal(script)
    assert "> innermost" in received and max(map(len, received.split("\r"))) == 79
    assert left_on_screen(received) == ""


def test_threads_and_worker_processes_show_nothing():
    script = """
import multiprocessing, warnings
warnings.simplefilter("ignore")

def work():
    with progress.stage("worker"):
        time.sleep(0.05)

def run_workers():
    for kind in (threading.Thread, multiprocessing.get_context("fork").Process):
        worker = kind(target=work)
        worker.start()
        worker.join()
    assert worker.exitcode == 0

run_workers()
with progress.stage("parent"):
    run_workers()
    wait_until_drawn()
"""
    received = on_terminal(script)
    assert "parent" in received and "worker" not in received


def test_a_note_of_the_command_line_is_not_mixed_with_the_line():
    script = """
from gbn_sym._front.cli.output import note
with progress.stage("a stage with a long title"):
    wait_until_drawn()
    progress._line.get()._closed.set()  # so that no redraw comes between the erasure and the note
    progress._line.get()._thread.join()
    note("short")
"""
    assert left_on_screen(on_terminal(script).split("\n")[0]) == "short"


def test_a_study_shows_its_batches_unless_asked_not_to():
    script = """
import gbn_sym as gs
from gbn_sym._numeric.resampling import resampling
refit = resampling._refit
resampling._refit = lambda *job: (wait_until_drawn(), refit(*job))[1]
net = gs.parse_model("dag { x -> y }")
for wanted, trials in (True, 50), (False, 75):
    gs.monte_carlo(net, dict.fromkeys(net.params, 1), n=100, trials=trials, progress=wanted)
"""
    received = on_terminal(script)
    assert "Monte Carlo > batch 1/2" in received and "/3" not in received


def test_a_fit_shows_its_iterations():
    script = """
import gbn_sym as gs
from gbn_sym._numeric.fit.optimiser import scoring
is_stuck = scoring._Progress.is_stuck
scoring._Progress.is_stuck = lambda *args: (wait_until_drawn(), is_stuck(*args))[1]
net = gs.parse_model("f =~ a + b + c + d")
gs.fit(net, net.at(dict.fromkeys(net.params, 1)).sample(200, seed=0))
"""
    assert "fitting > iteration 1 (" in on_terminal(script)
