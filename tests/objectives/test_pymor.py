import copy
import pickle

import numpy as np
import pytest
from pymor import basic
from pymor.analyticalproblems.instationary import InstationaryProblem
from pymor.core.logger import set_log_levels

from pdmlib import gsm, pdm
from pdmlib.objectives.pymor import from_pymor

set_log_levels({"pymor": "ERROR"})


def stationary():
    problem = basic.thermal_block_problem((2, 2))
    fom, _ = basic.discretize_stationary_cg(problem, diameter=1 / 8)
    least = basic.ExpressionParameterFunctional("min(diffusion)", fom.parameters)
    reductor = basic.CoerciveRBReductor(
        fom, product=fom.h1_0_semi_product, coercivity_estimator=least
    )
    return fom, reductor, problem.parameter_space


def time_dependent():
    block = basic.thermal_block_problem((2, 1))
    problem = InstationaryProblem(block, basic.ConstantFunction(0.0, 2), T=0.5)
    fom, _ = basic.discretize_instationary_cg(problem, diameter=1 / 6, nt=10)
    least = basic.ExpressionParameterFunctional("min(diffusion)", fom.parameters)
    reductor = basic.ParabolicRBReductor(
        fom, product=fom.h1_0_semi_product, coercivity_estimator=least
    )
    return fom, reductor, fom.parameters.space(0.1, 1)


@pytest.mark.parametrize("make", [stationary, time_dependent])
def test_pdm_stands_in_for_rb_greedy(make):
    fom, reductor, space = make()
    objective, box = from_pymor(fom, reductor, space)
    result = pdm(objective, box, tol=1e-3, search=True)
    rom = reductor.reduce()
    assert result.stop == "tolerance"
    assert objective.rom.order == rom.order == len(result.points)
    for mu in space.sample_uniformly(2) + space.sample_randomly(5):
        error = fom.solve(mu) - reductor.reconstruct(rom.solve(mu))
        assert error.norm(fom.l2_product).max() <= np.max(rom.estimate_error(mu)) <= 1e-3


@pytest.mark.parametrize("make", [stationary, time_dependent])
def test_gsm_chooses_what_rb_greedy_chooses(make):
    fom, reductor, space = make()
    objective, box = from_pymor(fom, reductor, space)
    samples = box.sample(20)
    theirs = basic.rb_greedy(
        *make()[:2], [fom.parameters.parse(p) for p in samples], max_extensions=7
    )
    points = np.array([mu.to_numpy() for mu in theirs["max_err_mus"]])
    ours = gsm(objective, samples, max_points=7, start=points[0])
    assert np.array_equal(ours.points, points)
    assert ours.errors[:-1] == pytest.approx(theirs["max_errs"][1:])


def test_a_reductor_that_is_already_trained_gets_no_false_tolerance():
    fom, reductor, space = stationary()
    first, box = from_pymor(fom, reductor, space)
    pdm(first, box, tol=1e-1, search=False)
    second, _ = from_pymor(fom, reductor, space)
    result = pdm(second, box, tol=1e-3)
    assert result.search
    assert result.stop == "tolerance"
    assert second.evaluate(box.sample(16, "corners")).max() <= 1e-3
    assert first.rom.order == second.rom.order


class WithoutBases:
    """A reductor that has only the methods that `rb_greedy` needs."""

    def __init__(self, reductor):
        self.reduce, self.extend_basis = reductor.reduce, reductor.extend_basis


def test_a_reductor_without_bases_goes_on_and_is_known_to_hold_points():
    fom, reductor, space = stationary()
    objective, box = from_pymor(fom, WithoutBases(reductor), space)
    pdm(objective, box, max_points=3)
    result = pdm(objective, box, max_points=5)
    assert not result.search
    assert np.array_equal(result.points, pdm(*from_pymor(*stationary()), max_points=5).points)
    with pytest.raises(ValueError, match="points from elsewhere"):
        pdm(objective, box, tol=1e-2, start=[0.3, 0.4, 0.5, 0.6], search=False)


@pytest.mark.parametrize("make", [stationary, time_dependent])
def test_a_checkpoint_is_replayed(make, tmp_path):
    pdm(*from_pymor(*make()), max_points=3, checkpoint=tmp_path / "run")
    objective, box = from_pymor(*make())
    resumed = pdm(objective, box, max_points=5, checkpoint=tmp_path / "run")
    unbroken = pdm(*from_pymor(*make()), max_points=5)
    assert np.array_equal(resumed.points, unbroken.points)
    assert objective.rom.order == 5


def test_a_model_with_an_input_is_refused():
    fom, _, space = time_dependent()
    driven = basic.InstationaryModel(
        fom.T,
        fom.initial_data,
        fom.operator,
        fom.rhs * basic.ProjectionParameterFunctional("input"),
        time_stepper=fom.time_stepper,
    )
    with pytest.raises(ValueError, match="does not take a pyMOR model with an input"):
        from_pymor(driven, basic.InstationaryRBReductor(driven), space)


def test_bad_arguments():
    fom, reductor, _ = stationary()
    with pytest.raises(ValueError, match="parameter_space"):
        from_pymor(fom, reductor, time_dependent()[2])


@pytest.mark.parametrize("make", [stationary, time_dependent])
def test_true_errors_stand_in_for_a_missing_estimator(make):
    fom, _, space = make()
    kind = basic.StationaryRBReductor if make is stationary else basic.InstationaryRBReductor
    reductor = kind(fom, product=fom.h1_0_semi_product)
    objective, box = from_pymor(fom, reductor, space)
    samples = box.sample(8)
    result = gsm(objective, samples, tol=1e-2)
    errors = [fom.solve(p) - reductor.reconstruct(objective.rom.solve(p)) for p in samples]
    worst = max(fom.h1_0_semi_norm(error).max() for error in errors)
    assert result.errors[-1] == pytest.approx(worst)
    assert worst <= 1e-2


def ordered(mu):
    return mu["diffusion"][0] <= mu["diffusion"][1]


def test_constraints_are_obeyed_also_by_a_pickled_copy():
    fom, reductor, _ = stationary()
    space = fom.parameters.space(0.1, 1, constraints=ordered)
    objective, box = from_pymor(fom, reductor, space)
    pdm(objective, box, max_points=3)
    for twin in pickle.loads(pickle.dumps(objective)), copy.deepcopy(objective):
        points = pdm(twin, box, max_points=6).points
        assert (points[:, 0] <= points[:, 1]).all()
        assert twin.rom.order >= 6 > objective.rom.order
