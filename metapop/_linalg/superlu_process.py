"""SuperLU in a process of its own, which Ctrl-C can end: nothing interrupts a call of ``splu`` itself.

The child runs this file as a script. It reads pickles from its parent, first a matrix and then right-hand
sides, and answers each with a result or an error. It ends when its input does.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable
from typing import IO

import numpy as np


class UnavailableError(RuntimeError):
    """The child could not be started, or has died."""


def _send(stream: IO[bytes], message: object) -> None:
    pickle.dump(message, stream, pickle.HIGHEST_PROTOCOL)
    stream.flush()


def _end(child: subprocess.Popen[bytes]) -> None:
    child.kill()
    try:
        child.communicate()
    except (OSError, ValueError):  # a message was half sent
        child.wait()


class Factors:
    """The LU factors of a matrix in CSC format, kept by a child that lives as long as this object.

    ``tick`` is called while the child works, and may raise to stop it.
    """

    def __init__(self, matrix: object, options: dict[str, object], tick: Callable[[], None]) -> None:
        # Inside another program, such as QGIS, the executable may be that program.
        if not os.path.basename(sys.executable or "").lower().startswith("python"):
            raise UnavailableError("there is no Python to start")
        settings = {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
        try:
            self._child = subprocess.Popen(
                [sys.executable, "-P", __file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | settings,
                # Apart from the terminal, so that Ctrl-C reaches only the parent.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
        except OSError as error:
            raise UnavailableError(str(error)) from error
        self._close, self._turn = weakref.finalize(self, _end, self._child), threading.Lock()
        answers: list[object] = []
        answered = threading.Event()

        def ask() -> None:
            try:
                answers.append(self._ask((matrix, options)))
            finally:
                answered.set()

        waiter = threading.Thread(target=ask)
        try:
            waiter.start()  # on Windows, Ctrl-C does not interrupt the reading of a pipe
            # Not waiter.join: once Ctrl-C interrupts that, Python 3.11 takes the thread for finished, and
            # the pipe would be closed while it is still being read.
            while not answered.wait(0.05):
                tick()
            waiter.join()
            if isinstance(answers[0], Exception):
                raise answers[0]
        except BaseException:
            self._child.kill()
            if waiter.ident is not None:
                waiter.join()
            self._close()
            raise

    def _ask(self, question: object) -> object:
        assert self._child.stdin is not None and self._child.stdout is not None
        with self._turn:
            try:
                _send(self._child.stdin, question)
                return pickle.load(self._child.stdout)
            except (OSError, EOFError, ValueError, pickle.UnpicklingError):
                return UnavailableError("the process that holds a sparse factorisation has died")
            except MemoryError as error:
                return error
            except BaseException:  # the unread answer would be taken for the next one
                self._close()
                raise

    def solve(self, x: np.ndarray) -> np.ndarray:
        if isinstance(answer := self._ask(x), Exception):
            raise answer
        return np.asarray(answer)


def _serve() -> None:
    from scipy.sparse.linalg import splu

    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # SuperLU prints some of its errors
    matrix, options = pickle.load(sys.stdin.buffer)
    try:
        factors = splu(matrix, **options)
        del matrix
        _send(answers, None)
        while True:
            _send(answers, factors.solve(pickle.load(sys.stdin.buffer)))
    except Exception as error:
        _send(answers, error)


if __name__ == "__main__":
    _serve()
