"""The kernels' machine code: kept on disk if there is anywhere to write, and loaded into this process."""

import hashlib
import os
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

# What Numba reads to compile for another processor than this one.
_TARGET_VARIABLES = "NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_ENABLE_AVX"
# Code stays loaded for as long as its engine lives.
_engines: list[Any] = []


def address_of(function: Callable[..., Any], kinds: Any, compiled: Callable[[], tuple[str, bytes]]) -> int:
    """Of a kernel for these kinds of arguments. If the cache lacks it, `compiled` gives its symbol and object file."""
    import llvmlite
    from llvmlite import binding

    source = Path(function.__code__.co_filename)
    target = [binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()]
    variant = _digest(repr((source, kinds, target, *map(os.environ.get, _TARGET_VARIABLES))).encode())
    paths = [folder / f"{source.stem}.{function.__qualname__}-{variant}.kernel" for folder in _folders(source)]
    version = f"{llvmlite.__version__}-{_digest_of_sources(source.parent)}"
    symbol, code = _read(paths, version) or _write(paths, version, *compiled())

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(jit=True)
    _engines.append(engine := binding.create_mcjit_compiler(binding.parse_assembly(""), machine))
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return int(engine.get_function_address(symbol))


def _folders(source: Path) -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen)]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111, since there may be none
    return [source.parent / "__pycache__", Path(home, "cs-imaging")]


def _read(paths: list[Path], version: str) -> tuple[str, bytes] | None:
    """A file that is damaged fails zlib's checksum, and is passed over, as one of another version is."""
    for path in paths:
        with suppress(OSError, zlib.error, ValueError):
            found, symbol, code = zlib.decompress(path.read_bytes()).split(b"\n", 2)
            if found.decode() == version:
                return symbol.decode(), code
    return None


def _write(paths: list[Path], version: str, symbol: str, code: bytes) -> tuple[str, bytes]:
    for path in paths:
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(zlib.compress(f"{version}\n{symbol}\n".encode() + code))
            break
    return symbol, code


@cache
def _digest_of_sources(folder: Path) -> str:
    return _digest(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py"))))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
