import subprocess
import sys

INTERRUPTED_WHILE_IMPORTING = """
import time
from api.cli.interrupts import raise_safely_on_ctrl_c

raise_safely_on_ctrl_c()
try:
    import slow_module
    print(slow_module.state)
    time.sleep(30)
except KeyboardInterrupt:
    slow_module.press_ctrl_c()
    print("cleaned up")
"""

SLOW_MODULE = """
import os, signal, time

def press_ctrl_c():
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(0.01)

press_ctrl_c()
state = "imported whole"
"""


def test_ctrl_c_waits_for_an_import_to_end_and_a_second_one_spares_the_clean_up(tmp_path):
    (tmp_path / "slow_module.py").write_text(SLOW_MODULE)
    command = [sys.executable, "-c", INTERRUPTED_WHILE_IMPORTING]

    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    assert (done.stdout, done.stderr) == ("imported whole\ncleaned up\n", "")
