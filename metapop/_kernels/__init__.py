"""Compiled loops: arrays in, arrays out, no GIL.

Every vector kernel is built once for each CPU path. The widest path that this
processor runs is added to the package's search path, so ``from
metapop._kernels import iterate`` finds that build. All paths give the same bits.
"""

import os

_HERE = os.path.dirname(__file__)

try:
    from metapop._kernels.cpu import baseline_instructions, supported_paths
except ImportError as error:
    raise ImportError(
        f"metapop was imported from {os.path.dirname(_HERE)}, where its compiled kernels are not built. "
        "If you ran 'pip install .', start Python from another folder: this checkout hides the installed "
        "copy. To work inside the checkout, run 'pip install -e .' there."
    ) from error

PATHS = [path for path in supported_paths() if os.path.isdir(os.path.join(_HERE, path))]
PATH = os.environ.get("METAPOP_CPU") or PATHS[-1]
if PATH not in PATHS:
    _advice = ". To build that path too, install with METAPOP_PATHS=all" if PATH in supported_paths() else ""
    raise ImportError(f"METAPOP_CPU must be one of {', '.join(PATHS)} on this machine, got {PATH!r}{_advice}")
__path__.append(os.path.join(_HERE, PATH))

#: The path in use, for people to read.
DESCRIPTION = f"baseline kernels, {baseline_instructions()}" if PATH == "baseline" else f"{PATH} kernels"
