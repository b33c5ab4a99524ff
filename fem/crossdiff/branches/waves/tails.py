"""Reads the leading edge of a front that runs into an unstable state."""

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.waves.ends import EndStates
from crossdiff.branches.waves.profiles import Profile

# Between these shares of its range a tail is linear, and above round-off.
_SHARES = (1e-3, 1e-5, 1e-7)
# A tail is one exponential if its rate is the same to this share in both halves.
_STEADY = 0.01
# A tail that is steeper by less than this share cannot be told from that at the transition.
_RESOLVED = 2e-3


def _tail(profile: Profile, states: EndStates) -> tuple[Array, Array]:
    """Distances along the way ahead, and the logarithm of the invaders' relative size there."""
    assert states.leader is not None
    invades = np.isin(np.arange(len(profile.ranges)), states.leader.part.fields)
    sizes = profile.relative((profile.values - states.ahead.values) * invades)
    return states.side * profile.x[:: states.side], np.log(sizes[:: states.side] + 1e-300)


def _marks(profile: Profile, states: EndStates) -> tuple[Array, Array]:
    """The first nodes beyond which the tail stays below each of the `_SHARES`."""
    x, logs = _tail(profile, states)
    nodes = [np.flatnonzero(logs > np.log(share)).max(initial=0) for share in _SHARES]
    return x[nodes], logs[nodes]


def exponential_decay(profile: Profile, states: EndStates) -> float:
    """The rate at which data fall towards the state ahead; infinite unless that is constant."""
    x, logs = _tail(profile, states)
    first = np.flatnonzero(logs > np.log(_SHARES[0])).max(initial=0)
    last = np.flatnonzero(logs[:-1] > np.log(_SHARES[-1])).max(initial=0)
    if logs[first] - logs[last] < np.log(10) or last < first + 4:
        return np.inf
    nodes = [first, (first + last) // 2, last]
    near, far = -np.diff(logs[nodes]) / np.diff(x[nodes])
    return float(far) if abs(near - far) < _STEADY * far else np.inf


def steepening(profile: Profile, states: EndStates) -> float:
    """At the spreading speed the tail is (1 - δ distance) exp(-decay distance), and this is δ.

    It is positive if the front cannot be that slow, and so is pushed; else zero.
    """
    assert states.leader is not None
    (_, near, far), (_, first, second) = _marks(profile, states)
    decay = states.leader.decay
    found = (1 - np.exp(second - first + decay * (far - near))) / (far - near)
    return float(found) if found > _RESOLVED * decay else 0.0
