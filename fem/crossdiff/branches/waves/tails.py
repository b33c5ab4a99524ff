"""Reads the leading edge of a front that runs into an unstable state."""

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.waves.ends import EndStates
from crossdiff.branches.waves.profiles import Profile

# Below the first share of its range a tail is linear. Data are read down to the second, over this factor.
_LINEAR, _DEEPEST, _SPAN = 1e-3, 1e-11, 1e5
# A tail is one exponential if its rate changes by less than this share of its gap to the spreading's.
_STEADY = 0.06
# That of a computed front is read at these shares.
_SHARES = (1e-4, 1e-6)
# A tail that is steeper by less than this share cannot be told from that at the transition.
_RESOLVED = 2e-3


def _tail(profile: Profile, states: EndStates) -> tuple[Array, Array]:
    """Distances along the way ahead, and the logarithm of the invaders' relative size there."""
    assert states.leader is not None
    invades = np.isin(np.arange(len(profile.ranges)), states.leader.part.fields)
    sizes = profile.relative((profile.values - states.ahead.values) * invades)
    return states.side * profile.x[:: states.side], np.log(sizes[:: states.side] + 1e-300)


def exponential_decay(profile: Profile, states: EndStates) -> float:
    """The rate at which data fall towards the state ahead; infinite unless that is constant."""
    x, logs = _tail(profile, states)
    last = np.flatnonzero(logs[:-1] > np.log(_DEEPEST)).max(initial=0)
    first = np.flatnonzero(logs > min(logs[last] + np.log(_SPAN), np.log(_LINEAR))).max(initial=0)
    if logs[first] - logs[last] < np.log(10) or last < first + 4:
        return np.inf
    nodes = [first, (first + last) // 2, last]
    near, far = -np.diff(logs[nodes]) / np.diff(x[nodes])
    assert states.leader is not None
    return (
        float(far)
        if abs(near - far) < _STEADY * min(far / 4, states.leader.decay - far)
        else np.inf
    )


def steepening(profile: Profile, states: EndStates) -> float:
    """At the spreading speed the tail is (1 - δ distance) exp(-decay distance), and this is δ.

    It is positive if the front cannot be that slow, and so is pushed; else zero.
    """
    assert states.leader is not None
    x, logs = _tail(profile, states)
    nodes = [np.flatnonzero(logs > np.log(share)).max(initial=0) for share in _SHARES]
    (near, far), (first, second) = x[nodes], logs[nodes]
    decay = states.leader.decay
    found = (1 - np.exp(second - first + decay * (far - near))) / (far - near)
    return float(found) if found > _RESOLVED * decay else 0.0
