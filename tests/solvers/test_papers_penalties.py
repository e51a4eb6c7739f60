"""The papers' solvers with unpenalised entries, with users' penalties, and with every option given."""

from dataclasses import dataclass

import numpy as np
import pytest

import cs_imaging as cs
from cs_imaging.penalties import GroupCount, GroupMinimaxConcave, GroupNorm, GroupPower, NormDifference, RadialPenalty
from cs_imaging.penalties.concave import Capped
from cs_imaging.penalties.difference_bases import LogSum, Square
from cs_imaging.solvers import estimates

EXPLICIT = [
    ("dc-line-search", {"group_weight": 0.5, "entry_weight": 0, "cap": 0.5, "cap_steps": 0}),
    ("dc-line-search", {"group_weight": 0.3, "entry_weight": 0.2, "cap": 0.5, "cap_steps": 0, "order": 1}),
    ("dc-extrapolation", {"group_weight": 0.3, "entry_weight": 0.2, "cap": 0.5, "cap_steps": 0, "release": False}),
    (
        "dc-extrapolation",
        {"group_weight": 0.5, "entry_weight": 0, "cap": 0.5, "cap_steps": 3, "first_cap": 1, "schedule": "linear"},
    ),
    ("partial-sparse", {"group_count": 1, "entry_count": 0}),
    ("partial-sparse", {"group_weight": 0.5, "group_cap": 1, "entry_weight": 0.5, "entry_cap": 1}),
    ("capped-concave", {"radius": 0.3, "cap": 1, "first_weight": 1, "first_smoothing": 0.1}),
    *(("s-difference", {"sparsity": 1, "weight": 1, "tol": 1e-6, "algorithm": name}) for name in ("fbs", "pdca")),
    ("s-difference", {"sparsity": 1, "weight": 1, "tol": 1e-6, "algorithm": "dca-admm", "coupling": 1}),
]


@pytest.mark.parametrize(("method", "options"), EXPLICIT)
@pytest.mark.parametrize("last_label", [1, -1])
def test_small_unpenalised_entries_are_kept_with_no_estimate(method, options, last_label, monkeypatch):
    for name in ("pilot", "column_norm"):
        monkeypatch.setattr(estimates, name, None)
    y = np.array([0.05j, 3, 4j, 0.1, 0.1, -0.02, 0.1], np.complex64)
    groups = cs.Groups.from_labels([0, 0, 0, 1, 1, 1, last_label]).with_unpenalised([0, 5])
    x = cs.solve(
        cs.Problem(np.eye(7, dtype=np.float32), y, groups),
        method,
        start=0.9 * y,
        tol=1e-6,
        **{k: v for k, v in options.items() if k != "tol"},
    ).x
    assert x.dtype == np.complex64
    assert x == pytest.approx([0.05j, 3, 4j, 0, 0, -0.02, 0], abs=2e-3)


@pytest.mark.parametrize("labels", [[[0, 1], [2]], [[0, 1], [1, 2]]])
def test_the_l1_term_passes_over_unpenalised_entries(labels):
    problem = cs.Problem(np.eye(4), [5.0, -4.0, 0.1, 0.5], cs.Groups.from_indices(labels, 4).with_unpenalised([3]))
    result = cs.solve(problem, "dc-line-search", entry_weight=0.5, group_weight=0.01, l1_weight=1, tol=1e-14)
    assert result.x == pytest.approx([4, -3, 0, 0.5])
    assert result.history[-1]["objective"] == pytest.approx(1.005 + 7 + 1 + 0.01 * len([g for g in labels if 1 in g]))


@dataclass(frozen=True, eq=False)
class OwnNorm(RadialPenalty):
    def profile(self, norms):
        return norms

    def shrink(self, norms, strength):
        return np.maximum(norms - strength, 0)


@pytest.mark.parametrize(
    ("method", "given", "named"),
    [
        ("capped-concave", lambda g: {"penalty": OwnNorm(g, 3)}, {}),
        ("capped-concave", lambda g: {"penalty": GroupPower(g, power=0.3)}, {"penalty": "lp", "power": 0.3}),
        ("capped-concave", lambda g: {"penalty": Capped(g, base=GroupNorm(g), cap=0.3)}, {"cap": 0.3}),
        ("s-difference", lambda g: {"base": OwnNorm(g, 2), "weight": 0.01}, {"weight": 0.02}),
        (
            "s-difference",
            lambda g: {"base": GroupMinimaxConcave(g, knee=0.5), "weight": 0.02, "algorithm": "pdca"},
            {"base": "mcp", "knee": 0.5, "weight": 0.02, "algorithm": "pdca"},
        ),
        ("partial-sparse", lambda g: {"penalty": OwnNorm(g), "group_weight": 0.01}, {"group_weight": 0.01}),
        ("dc-line-search", lambda g: {"penalty": GroupCount(g, 0.01)}, {"group_weight": 0.01, "entry_weight": 0}),
        (
            "dc-extrapolation",
            lambda g: {"penalty": Capped(g, np.full(g.count, 0.01), base=GroupNorm(g), cap=0.1)},
            {"group_weight": 0.01, "entry_weight": 0, "cap": 0.1},
        ),
    ],
)
def test_a_penalty_object_equals_the_options_that_describe_it(method, given, named, sparse_case):
    problem = sparse_case().problem
    x = cs.solve(problem, method, **given(problem.groups)).x
    assert x == pytest.approx(cs.solve(problem, method, **named).x, abs=1e-5)


@pytest.mark.parametrize("kind", [GroupPower, GroupCount, LogSum])
@pytest.mark.parametrize(("method", "name"), [("partial-sparse", "penalty"), ("s-difference", "base")])
def test_other_concave_penalties_keep_the_count(kind, method, name, sparse_case):
    case = sparse_case(sparsity=6)
    x = cs.solve(case.problem, method, **{name: kind(case.problem.groups)}).x
    assert case.error(x) < 1.5 * case.oracle


@pytest.mark.parametrize(
    ("method", "given", "words"),
    [
        ("capped-concave", lambda g: {"penalty": Square(g)}, "concave"),
        ("capped-concave", lambda g: {"penalty": NormDifference()}, "RadialPenalty"),
        ("capped-concave", lambda g: {"penalty": GroupNorm(cs.Groups.singletons(g.size))}, "other groups"),
        ("partial-sparse", lambda g: {"penalty": Square(g)}, "concave"),
        ("partial-sparse", lambda g: {"penalty": GroupNorm(g, 2)}, "group_weight"),
        ("s-difference", lambda g: {"base": GroupPower(g), "algorithm": "pdca"}, "fbs"),
        ("dc-line-search", lambda g: {"penalty": GroupPower(g)}, "GroupCount"),
        ("dc-extrapolation", lambda g: {"penalty": GroupCount(g), "group_weight": 1}, "Leave out"),
    ],
)
def test_a_penalty_outside_the_theory_is_refused(method, given, words, sparse_case):
    problem = sparse_case().problem
    with pytest.raises(cs.InputError, match=words):
        cs.solve(problem, method, **given(problem.groups))
