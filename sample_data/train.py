"""Fits a curve with a few sine waves or with many, and prints its losses as a training script does.

python train.py small|large [SECONDS_A_STEP]
"""

import math
import random
import signal
import sys
import time

for name in {"SIGINT", "SIGPIPE"} & set(dir(signal)):  # End without a traceback.
    signal.signal(getattr(signal, name), signal.SIG_DFL)
size = sys.argv[1]
waves, rate, pause = {"small": (3, 0.03, 0.05), "large": (12, 0.004, 0.07)}[size]
pause = float(sys.argv[2]) if len(sys.argv) > 2 else pause
weights, draw = [0.0] * waves, random.Random(0).random


def error(x):
    """Against a sawtooth."""
    return math.fsum(w * math.sin((k + 1) * x) for k, w in enumerate(weights)) - (math.pi - x) / 2


print(f"training the {size} model", flush=True)
for step in range(1, 121):
    for _ in range(20):
        miss = error(x := math.pi * draw())
        weights = [w - rate * miss * math.sin((k + 1) * x) for k, w in enumerate(weights)]
    loss = math.fsum(error(math.pi * (n + 0.5) / 100) ** 2 for n in range(100)) / 100
    print(f"step {step}/120 | batch_loss {miss**2:.4f} | val_loss {loss:.4f}", flush=True)
    if step % 50 == 0:
        print("saving a checkpoint", flush=True)
    time.sleep(pause)
