"""A second build of the aggregation modules, vectorized with AVX2.

The source and the results are the same. setup.py builds it only for Linux on x86-64.
"""


def has_avx2_support() -> bool:
    """Return whether /proc/cpuinfo lists the avx2 flag."""
    try:
        with open("/proc/cpuinfo", "rb") as cpuinfo:
            flags = next((line for line in cpuinfo if line.startswith(b"flags")), b"")
    except OSError:
        return False
    return b"avx2" in flags.split()
