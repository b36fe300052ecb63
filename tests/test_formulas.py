"""Each fused formula, compiled for each device, against the same function run on NumPy."""

import numpy as np
import pytest

from galahad_xp.backends.fusion import trace

from .devices.catalogue import all_formulas, random_arguments

BATCHED = ("newton", "refinement", "measure", "face", "indicators")


@pytest.mark.parametrize("device", ["cpu", "standin", pytest.param("gpu", marks=pytest.mark.gpu)], indirect=True)
@pytest.mark.parametrize("formula", all_formulas(), ids=lambda formula: formula.__name__)
def test_a_compiled_formula_matches_its_twin(backend, formula):
    for shape in [
        (1,),
        (3,),
        (8,),
        (33,),
        (257,),
        (2100,),
        *[(3, 40), (2, 1100)] * (formula.__module__.endswith(BATCHED)),
    ]:
        with np.errstate(all="ignore"):
            wanted = formula(np, *random_arguments(formula, shape, np.asarray))
        found = backend.evaluate(formula, tuple(random_arguments(formula, shape, backend.upload)))
        for ours, theirs in zip(leaves(found), leaves(wanted), strict=True):
            ours = backend.download(ours)
            np.testing.assert_allclose(ours, np.broadcast_to(theirs, ours.shape), rtol=1e-7, atol=1e-9)


def leaves(result):
    return [leaf for part in result for leaf in leaves(part)] if isinstance(result, tuple) else [result]


def test_a_formula_may_not_branch():
    def branching(xp, vector: "Vec"):  # noqa: F821
        return vector if vector > 0 else -vector

    with pytest.raises(TypeError, match="cannot branch"):
        trace.Program(branching)
