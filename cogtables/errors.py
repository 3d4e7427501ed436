"""The package's errors and warnings. Each error is also the built-in one that a caller expects."""

import importlib
from collections.abc import Collection, Iterable
from types import ModuleType


class CogtablesError(Exception):
    """The base of every error that the package raises on purpose."""


class InputError(CogtablesError, ValueError):
    """An argument, or a file that the user wrote, has a value that cannot be used."""


class InputTypeError(CogtablesError, TypeError):
    """An argument is of a type that cannot be used."""


class DomainError(InputError):
    """A point lies outside the domain of a table loaded with `outside="raise"`."""


class MissingEstimatorError(InputError, AttributeError):
    """A table was built without the estimator that is asked for, by an argument or an attribute."""


class FormatError(CogtablesError, ValueError):
    """A saved table or response is damaged, too new, or not what it was taken for."""


class NotFoundError(CogtablesError, FileNotFoundError):
    """No table or file goes by that name."""


class IntegrationError(CogtablesError, ArithmeticError):
    """An integral did not converge."""


class BuildError(CogtablesError, RuntimeError):
    """A table could not be produced."""


class MissingExtraError(CogtablesError, ImportError):
    """An optional dependency is not installed."""


class OutsideDomainWarning(UserWarning):
    """Points outside a table's domain were integrated, which is slow."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this needs {module}, of the extra cogtables[{extra}]: "
            f"install it with pip install '.[{extra}]' in your clone of cogtables"
        ) from error


def require_known(kind: str, given: str, valid: Collection[str]) -> None:
    """Refuse a name that is not among the valid ones."""
    if given not in valid:
        raise InputError(f"unknown {kind} {given!r}: {suggest(str(given), valid)}")


def suggest(name: str, valid: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest valid ones, or else all."""
    import difflib

    valid = list(valid)
    if nearest := difflib.get_close_matches(name.lower(), valid):
        return f"did you mean {' or '.join(map(repr, nearest))}?"
    return f"choose from {', '.join(valid)}"
