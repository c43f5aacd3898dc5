"""Runs `cascade` in processes of its own, forked from a server that has torch loaded."""

import multiprocessing
import os
import resource
import signal
import sys
from contextlib import contextmanager

from tests.brief import command

_SERVER = multiprocessing.get_context("forkserver")
_SERVER.set_forkserver_preload(["cascade.pipeline.runner", "lhotse", "torch._dynamo"])


def _main(arguments, pipe, file_bytes):
    sys.stdout = sys.stderr = os.fdopen(pipe.fileno(), "w", 1, closefd=False)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
    if file_bytes:
        resource.setrlimit(resource.RLIMIT_FSIZE, (file_bytes, file_bytes))
    sys.argv = ["cascade", *arguments]
    command()


@contextmanager
def started(*arguments, file_bytes=None):
    """The process and all that it prints. No file that it writes may pass `file_bytes`."""
    reader, writer = _SERVER.Pipe(False)
    process = _SERVER.Process(target=_main, args=(list(map(str, arguments)), writer, file_bytes))
    process.start()
    writer.close()
    try:
        with os.fdopen(reader.fileno(), closefd=False) as output:
            yield process, output
    finally:
        process.kill()
        process.join()
        reader.close()


def wait_for(output, text):
    """Whether a line with this text came before the end."""
    return any(text in line for line in output)
