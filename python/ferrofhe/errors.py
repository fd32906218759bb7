"""What ferrofhe raises and warns of. A refused call changes nothing."""


class Error(Exception):
    """The base of all of ferrofhe's errors."""


class ArgumentError(Error, ValueError):
    """An argument is outside what the operation is defined for."""


class ParameterError(Error, ValueError):
    """No context has these parameters, or ferrofhe does not support them."""


class InsecureError(ParameterError):
    """The parameters fall short of 128-bit security, and `allow_insecure` was not given."""


class FileError(Error):
    """A file or some bytes cannot be read or written, are damaged, or hold something else."""


class MissingKeyError(Error):
    """The evaluator lacks a key, or a bootstrap's settings. The message says how to make them."""


class MismatchError(Error):
    """The operands differ in their context, their secret key or their scale."""


class OutOfLevelsError(Error):
    """The ciphertext has too few levels left."""


class DecryptionError(Error):
    """The result is noise: the computation overflowed or lost all its precision."""


class DeviceError(Error):
    """The device is absent, has failed, or is out of memory."""


class FerrofheWarning(UserWarning):
    """The call went through, but its result may not be what was meant."""
