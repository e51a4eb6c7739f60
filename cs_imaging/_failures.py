"""One line for a failure that is not the caller's fault."""

import errno

_WAYS_OUT = {
    errno.ENOSPC: "Free some space, or write elsewhere.",
    errno.EDQUOT: "Free some of your quota, or write elsewhere.",
    errno.EFBIG: "Raise the limit on a file's size (ulimit -f), or write elsewhere.",
}


def is_no_room(error: OSError) -> bool:
    return error.errno in _WAYS_OUT


def system_failure(error: OSError) -> str:
    cause = f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return f"{cause} Any earlier output is intact. {_WAYS_OUT[error.errno or 0]}" if is_no_room(error) else cause
