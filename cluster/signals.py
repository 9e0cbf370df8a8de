"""Ctrl-C and SIGTERM end a command, even while compiled code keeps Python from running their handler."""

import contextlib
import ctypes
import functools
import os
import signal
import threading
from collections.abc import Iterator
from typing import Any

_STOPS = (signal.SIGINT, signal.SIGTERM)
_PATIENCE_SECONDS = 3  # for the handler to run; after that the command ends in good order, however long it takes
_LAST_WORDS = b"Interrupted inside compiled code. Finished trials are kept; `stopline resume` goes on.\n"

_handled = ctypes.c_int(0)

# Compiled code may hold the interpreter's lock, so the watchdog cannot be Python. It reads the numbers of signals
# from a pipe. After a stop it waits, and exits with status 130 unless Python has handled a stop by then.
_WATCH = f"""
declare i64 @read(i32, i8*, i64)
declare i64 @write(i32, i8*, i64)
declare i32 @sleep(i32)
declare void @_exit(i32)

define void @watch(i32 %pipe, i32* %handled, i8* %words, i64 %length) {{
start:
  %byte = alloca i8
  br label %listen
listen:
  %count = call i64 @read(i32 %pipe, i8* %byte, i64 1)
  %closed = icmp slt i64 %count, 1
  br i1 %closed, label %done, label %look
look:
  %number = load i8, i8* %byte
  switch i8 %number, label %listen [i8 {signal.SIGINT:d}, label %wait  i8 {signal.SIGTERM:d}, label %wait]
wait:
  call i32 @sleep(i32 {_PATIENCE_SECONDS})
  %flag = load volatile i32, i32* %handled
  %stuck = icmp eq i32 %flag, 0
  br i1 %stuck, label %leave, label %done
leave:
  call i64 @write(i32 2, i8* %words, i64 %length)
  call void @_exit(i32 130)
  unreachable
done:
  ret void
}}
"""


def _interrupt(*_: object) -> None:
    _handled.value = 1
    raise KeyboardInterrupt


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Both signals raise `KeyboardInterrupt`. SIGINT is set too: a script's background command inherits it ignored."""
    previous = {stop: signal.signal(stop, _interrupt) for stop in _STOPS}
    try:
        yield
    finally:
        for stop, handler in previous.items():
            signal.signal(stop, handler)


def is_command() -> bool:
    """Whether this is the main thread of one of our commands, and not of someone's program or notebook."""
    return threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGTERM) is _interrupt


@contextlib.contextmanager
def watchdog() -> Iterator[None]:
    """Only a command is watched: the process of a caller is not ours to end."""
    if os.name != "posix" or not is_command():
        yield
        return
    watch, _ = _compiled()
    reading, writing = os.pipe()
    os.set_blocking(writing, False)

    def keep_watch() -> None:
        signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())  # or one would cut its waits short
        watch(reading, ctypes.byref(_handled), _LAST_WORDS, len(_LAST_WORDS))
        os.close(reading)

    _handled.value = 0
    threading.Thread(target=keep_watch, daemon=True).start()
    previous = signal.set_wakeup_fd(writing, warn_on_full_buffer=False)
    try:
        yield
    finally:
        _handled.value = 1
        signal.set_wakeup_fd(previous)
        os.close(writing)


@functools.cache
def _compiled() -> tuple[Any, Any]:
    """The function, and what holds its code. numba's own compiler would take ten times as long as its LLVM does."""
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_default_triple().create_target_machine(opt=0, jit=True)
    code = binding.create_mcjit_compiler(binding.parse_assembly(_WATCH), machine)
    code.finalize_object()
    signature = ctypes.CFUNCTYPE(None, ctypes.c_int, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_int64)
    return signature(code.get_function_address("watch")), code
