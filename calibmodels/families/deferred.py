"""JAX, imported when a kernel is first traced. Binomials and small studies run in NumPy, and never wait for it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["Traced", "jax", "jnp"]


class _Module:
    """A stand-in that, unlike ``importlib``'s lazy modules, other packages do not find in ``sys.modules``."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # as when a tool inspects a module's globals
            raise AttributeError(attribute)
        return getattr(import_module(self._name), attribute)


if TYPE_CHECKING:
    import jax
    import jax.numpy as jnp

    Traced = jax.Array
else:
    jax, jnp, Traced = _Module("jax"), _Module("jax.numpy"), Any
