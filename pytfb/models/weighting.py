"""Hand sampling weights to a scikit-learn estimator, however it is wrapped."""

from contextlib import suppress
from typing import Any

from ..runtime.arrays import Array
from .searches import is_estimator, parts

_WEIGHT = "sample_weight"


def fit_weighted(model: Any, X: Any, y: Array, weights: Array) -> bool:
    """Fit the model, and say whether the weights reached it."""
    from sklearn import config_context
    from sklearn.exceptions import UnsetMetadataPassedError

    if requests := _declared_requests(model):
        names = {_WEIGHT if request is True else request for request in requests if request}
        with suppress(UnsetMetadataPassedError):
            model.fit(X, y, **dict.fromkeys(names, weights))
            return bool(names)
    # Routing is off, or some step has not said whether it wants the weights.
    keyword = _keyword(model)
    with config_context(enable_metadata_routing=False):
        model.fit(X, y, **({keyword: weights} if keyword else {}))
    return keyword is not None


def _declared_requests(model: Any) -> set[bool | str]:
    """Under metadata routing, what the wrapped learners said in ``set_fit_request``: True, False or an alias."""
    from sklearn import get_config
    from sklearn.utils.metadata_routing import MetadataRequest, MetadataRouter, get_routing_for_object

    if not get_config()["enable_metadata_routing"] or not isinstance(get_routing_for_object(model), MetadataRouter):
        return set()
    routings = [get_routing_for_object(part) for part in parts(model) if is_estimator(part) and part is not model]
    # A step that routes, as to its callbacks, keeps its own request inside.
    owns = [getattr(routing, "_self_request", routing) for routing in routings]
    return {own.fit.requests.get(_WEIGHT) for own in owns if isinstance(own, MetadataRequest)} - {None}


def _keyword(model: Any) -> str | None:
    """The keyword under which ``fit`` takes weights without routing, if they then reach whatever predicts."""
    from sklearn.calibration import CalibratedClassifierCV
    from sklearn.compose import TransformedTargetRegressor
    from sklearn.feature_selection import RFE
    from sklearn.linear_model import RANSACRegressor
    from sklearn.utils.validation import has_fit_parameter

    if hasattr(model, "steps"):
        name, last = model.steps[-1]
        inner = _keyword(last)
        return inner and f"{name}__{inner}"
    if isinstance(model, TransformedTargetRegressor):
        return _WEIGHT if model.regressor is None else _keyword(model.regressor)
    if (hasattr(model, "refit") and hasattr(model, "estimator")) or type(model) is RFE:
        return _keyword(model.estimator)
    # These pass on the bare keyword alone, which a pipeline inside them would refuse.
    if isinstance(model, CalibratedClassifierCV | RANSACRegressor):
        members = [model.estimator]
    elif hasattr(type(model), "named_estimators"):
        members = [member for _, member in model.estimators if not isinstance(member, str)]
        members.append(getattr(model, "final_estimator", None))
    else:
        return _WEIGHT if hasattr(model, "fit") and has_fit_parameter(model, _WEIGHT) else None
    return _WEIGHT if all(member is None or _keyword(member) == _WEIGHT for member in members) else None
