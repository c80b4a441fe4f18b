"""Stored work is keyed on stated content."""

import pytest
from every_domain import EVERY_DOMAIN

import fraclap as fl
from fraclap.problems.fields import Constant
from fraclap.storage.digests import digest
from fraclap.storage.keys import problem_digest


def names():
    problem = fl.Problem(
        fl.Ball(2) - fl.Box([0, 0], [1, 1]), 1, 1, "x1", c=2, sources=[fl.PointSource([-0.5, 0])]
    )
    return problem_digest(problem), digest(fl.Sampler(sobol=False), fl.Network(width=3), fl.Trainer(5))


@pytest.mark.parametrize("kind", [fl.Ball, fl.PointSource, fl.Riesz, fl.Network, fl.Sampler, Constant])
def test_renaming_a_class_or_adding_a_method_changes_no_key(kind, monkeypatch):
    before = names()
    monkeypatch.setattr(kind, "added", lambda self: None, raising=False)
    own, kind.__name__, kind.__qualname__ = kind.__name__, "Renamed", "Renamed"
    try:
        assert names() == before
    finally:
        kind.__name__ = kind.__qualname__ = own


def test_a_key_of_settings_is_the_same_in_every_python():
    assert digest(fl.Network(width=3), Constant(2.0), fl.Ball(1)) == "9d28ea4022facebb5a0ccf5a32de3623"


def test_a_users_class_is_known_by_its_constants_and_its_bases(monkeypatch):
    class Base:
        limit = 5

        def __call__(self, x):
            return x[:, 0] > self.limit

    class Field(Base):
        pass

    before = digest(Field())
    monkeypatch.setattr(Base, "limit", 6)
    assert digest(Field()) != before


@pytest.mark.parametrize("name", EVERY_DOMAIN)
def test_every_kind_of_domain_has_a_key_that_follows_its_shape(name):
    first, again, moved = (fl.Problem(EVERY_DOMAIN[name](1.0, shift), 1, f=1) for shift in (0.0, 0.0, 0.5))
    assert problem_digest(first) == problem_digest(again) != problem_digest(moved)
