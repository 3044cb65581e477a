"""Runs a shell command on a pseudo-terminal, types each answer once its prompt shows, and prints what happened as JSON.

Usage: terminal.py COMMAND COLUMNS [PROMPT ANSWER]...
"""

import fcntl
import json
import os
import signal
import struct
import sys
import termios


def main(command: str, columns: str, *dialogue: str) -> None:
    master, slave = os.openpty()
    fcntl.ioctl(slave, termios.TIOCSWINSZ, struct.pack("HHHH", 24, int(columns), 0, 0))
    child = os.fork()
    if child == 0:
        os.setsid()
        fcntl.ioctl(slave, termios.TIOCSCTTY, 0)
        for descriptor in range(3):
            os.dup2(slave, descriptor)
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
        os.execvp("bash", ["bash", "-o", "pipefail", "-c", command])
    os.close(slave)

    # A prompt that nobody answers must fail the test, not hang it.
    signal.signal(signal.SIGALRM, lambda *_: os.killpg(child, signal.SIGKILL))
    signal.alarm(60)

    steps = list(zip(dialogue[::2], dialogue[1::2]))
    screen, answered = b"", 0
    while True:
        try:
            data = os.read(master, 65536)
        except OSError:
            break
        if not data:
            break
        screen += data
        if steps and steps[0][0].encode() in screen[answered:]:
            os.write(master, steps.pop(0)[1].encode())
            answered = len(screen)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    echoes = bool(termios.tcgetattr(master)[3] & termios.ECHO)
    print(json.dumps({"status": status, "screen": screen.decode(errors="replace"), "echoes": echoes}))


main(*sys.argv[1:])
