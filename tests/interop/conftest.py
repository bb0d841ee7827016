"""The end-to-end tests' fixtures serve here too."""

from e2e.conftest import postgres, provider, stack  # noqa: F401
