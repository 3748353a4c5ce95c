"""scikit-learn's global settings, which belong to the user's learners and not to ours."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def default_scikit_settings() -> Iterator[None]:
    """Undo the settings that change what a learner takes or returns. Wrap every use of a learner of our own in it."""
    import sklearn

    with sklearn.config_context(
        transform_output="default", enable_metadata_routing=False, array_api_dispatch=False, assume_finite=False
    ):
        yield
