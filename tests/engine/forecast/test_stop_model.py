import numpy as np

from unbunch.engine.forecast.adaptive.inputs import INPUTS
from unbunch.engine.forecast.adaptive.shipped import shipped_weights
from unbunch.engine.forecast.adaptive.stop_model import StopModel


def examples(count, seed):
    """A route unlike any that the shipped weights saw: one input alone decides what happens."""
    inputs = np.random.default_rng(seed).normal(0, 0.5, (count, INPUTS))
    return np.column_stack([inputs, 2 * inputs[:, 0], inputs[:, 0] < 0]).astype(np.float32)


def taught(model, lessons):
    for example in lessons:
        model.learn(example)
    return model


def error_and_wrong_calls(model):
    unseen = examples(1000, seed=2)
    change, _, logit = model.net(unseen[:, :INPUTS]).T
    return np.abs(change - unseen[:, -2]).mean(), ((logit > 0) != unseen[:, -1]).mean()


def test_it_learns_a_routes_own_pattern():
    model = StopModel.start(shipped_weights())
    before = error_and_wrong_calls(model)
    after = error_and_wrong_calls(taught(model, examples(64_000, seed=1)))
    assert after[0] < before[0] / 2
    assert after[1] < before[1] / 2


def test_it_learns_the_same_if_it_is_stored_in_the_middle_of_a_batch():
    lessons, weights = examples(1000, seed=1), shipped_weights()
    stored = taught(StopModel.start(weights), lessons[:500]).dump()
    resumed = taught(StopModel.load(stored, weights), lessons[500:]).dump()
    assert resumed == taught(StopModel.start(weights), lessons).dump()
    assert (stored.steps, resumed.steps) == (7, 15)
