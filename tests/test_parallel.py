"""Forked workers. Each case runs in a new interpreter, as pytest's own may have threads."""

import os
import signal
import subprocess
import sys
from textwrap import dedent

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")

PRELUDE = """
import os, signal, sys, threading, time
from cascade.errors import CascadeError
from cascade.parallel import forked_map
signal.signal(signal.SIGINT, signal.default_int_handler)
parent = os.getpid()
"""


def start(code):
    command = [sys.executable, "-c", PRELUDE + dedent(code)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, text=True, start_new_session=True, **pipes)


def printed(code):
    out, err = start(code).communicate(timeout=60)
    assert not err
    return out.split("\n")[:-1]


def test_results_come_in_order_from_other_processes_and_output_is_written_once():
    assert printed("""
        print("buffered")
        items = [lambda n=n: time.sleep(0.01 * (n % 5 == 0)) or n for n in range(50)]
        numbers, workers = zip(*forked_map(lambda item: (item(), os.getpid()), items, 3))
        print(list(numbers), parent in workers)
    """) == ["buffered", f"{list(range(50))} False"]


@pytest.mark.parametrize(
    "obstacle",
    [
        "count = 15",
        "sys.platform = 'darwin'",
        "threading.Thread(target=time.sleep, args=[60], daemon=True).start()",
        "sys.modules['multiprocessing.synchronize'] = None",
    ],
)
def test_threads_stand_in_where_a_fork_is_unsafe_or_needless(obstacle):
    assert printed(f"""
        count = 40
        {obstacle}
        found = forked_map(lambda n: (n, os.getpid()), range(count), 2)
        print(list(found) == [(n, parent) for n in range(count)])
    """) == ["True"]


def test_an_error_comes_after_the_results_before_it():
    assert printed("""
        try:
            for result in forked_map(lambda n: 6 // (3 - n), range(40), 2):
                print(result)
        except ZeroDivisionError:
            print("raised")
    """) == ["2", "3", "6", "raised"]


def test_a_killed_worker_is_one_clear_error():
    assert printed("""
        try:
            list(forked_map(lambda n: n == 9 and os.kill(os.getpid(), 9), range(40), 2))
        except CascadeError as error:
            print(error)
    """) == ["a worker process was killed, most likely for lack of memory; lower --nj"]


@pytest.mark.parametrize(
    ("send", "number"), [(os.killpg, signal.SIGINT), (os.kill, signal.SIGKILL)]
)
def test_workers_end_quietly_on_ctrl_c_and_with_their_parent(send, number):
    process = start("""
        try:
            list(forked_map(lambda n: os.write(1, b"busy\\n") and time.sleep(100), range(40), 2))
        except KeyboardInterrupt:
            pass
    """)
    assert [process.stdout.readline() for _ in range(2)] == ["busy\n"] * 2
    send(process.pid, number)
    # The pipes close only when the workers, which hold them too, have ended.
    assert process.communicate(timeout=30) == ("", "")
