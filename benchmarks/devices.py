"""Compare the results and the times of a device, by default CUDA, with the CPU's.

The exit status is 1 if a call fails, leaves a result on another device, or differs by over 2%.
"""

import argparse
import sys
import time
import traceback
import warnings

import torch
from torch import Tensor

import torchsponge as ts
from benchmarks.device_cases import CASES

TOLERANCE = 0.02


def run(name: str, device: torch.device, nodes: int, repeats: int) -> tuple[list[Tensor], float]:
    """The results on the host, and the time of the last repeat."""
    for _ in range(repeats):
        start, results = time.perf_counter(), CASES[name](device, nodes)
        strays = [each for each in results if isinstance(each, Tensor) and each.device != device]
        if strays:
            raise RuntimeError(f"a result is on {strays[0].device}, not on {device}")
        # Copying to the host also waits for the device.
        results = [torch.as_tensor(each).detach().cpu().double() for each in results]
    return results, time.perf_counter() - start


def difference(found: list[Tensor], expected: list[Tensor]) -> float:
    """The largest of the results' relative errors. Below 1e-4, a result counts as zero."""
    pairs = zip(found, expected, strict=True)
    errors = [(one - other).norm() / other.norm().clamp_min(1e-4) for one, other in pairs]
    return float(torch.stack(errors).max())


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="the first words of some cases; by default all")
    parser.add_argument("--device", default="cuda")
    parser.add_argument("--nodes", type=int, default=20_000, help="450 or more")
    parser.add_argument("--repeats", type=int, default=2, help="the last one is timed")
    options = parser.parse_args(arguments)
    if options.device.startswith("cuda") and not torch.cuda.is_available():
        parser.error(f"torch {torch.__version__} finds no GPU. Install a build with CUDA.")
    device, failures = torch.empty(0, device=options.device).device, 0
    warnings.simplefilter("ignore", ts.SpongeWarning)
    title = torch.cuda.get_device_name(device) if device.type == "cuda" else device
    print(f"torch {torch.__version__}: {title} against {torch.get_num_threads()} CPU threads")
    print(f"{'':28} {'CPU':>9} {device.type:>9} speed-up  difference")
    for name in (each for each in CASES if each.startswith(tuple(options.cases) or "")):
        try:
            expected, own = run(name, torch.device("cpu"), options.nodes, options.repeats)
            found, seconds = run(name, device, options.nodes, options.repeats)
            error = difference(found, expected)
            row = f"{own:7.2f} s {seconds:7.2f} s {own / seconds:7.1f}x {error:11.1e}"
        except Exception:
            error, row = torch.inf, traceback.format_exc()
        failures += not error <= TOLERANCE
        print(f"{name:28} {row}{'' if error <= TOLERANCE else '  FAILED'}", flush=True)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
