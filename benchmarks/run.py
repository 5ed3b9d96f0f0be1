"""Run every benchmark, or the named ones, each in a process of its own.

    python benchmarks/run.py [speed scaling quality ...]

Run it while the machine does nothing else.
"""

import subprocess
import sys
from pathlib import Path

TOPICS = [
    "speed",
    "refinement",
    "release",
    "stopping",
    "limits",
    "scaling",
    "volume",
    "widget",
    "quality",
    "trust",
    "helsinki",
    "beams",
    "repairs",
    "priors",
    "solids",
    "peers",
]

if __name__ == "__main__":
    failed = []
    for topic in sys.argv[1:] or TOPICS:
        print(f"\n== {topic}", flush=True)
        if subprocess.run([sys.executable, Path(__file__).with_name(f"{topic}.py")]).returncode:
            failed.append(topic)
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
