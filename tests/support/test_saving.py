import os
import subprocess
import sys

import numpy as np
import pytest
from helpers import BUMP_BOX, FIXTURES, Distance, bump, rod_terms
from numpy.testing import assert_allclose

from pdmlib import (
    AffineProblem,
    Box,
    EmpiricalInterpolation,
    ReducedBasis,
    ReducedModel,
    Result,
    gsm,
    pdm,
)
from pdmlib._support import storage
from pdmlib.problems import random_diffusion, thermal_block


def model_of(problem, size=6):
    rb = ReducedBasis(problem, relative=False)
    pdm(rb, problem.box, max_points=size)
    return rb.model()


def answers(model):
    points = model.box.sample(7)
    full = model.reconstruct(model.solve(points))
    return np.column_stack([full, model.output(points), model.error_bound(points)])


def test_a_fresh_process_gives_identical_answers(block, tmp_path):
    model, eim = model_of(block), EmpiricalInterpolation(bump)
    result = pdm(eim, BUMP_BOX, max_points=9)
    for name, saved in {"model": model, "eim": eim, "result": result}.items():
        saved.save(tmp_path / name)
    code = (
        "from test_saving import *;"
        "np.savez('out', answers(ReducedModel.load('model')),"
        " EmpiricalInterpolation.load('eim').interpolate(np.eye(9)),"
        " Result.load('result').division.barycenters)"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, check=True)
    expected = answers(model), eim.interpolate(np.eye(9)), result.division.barycenters
    with np.load(tmp_path / "out.npz") as loaded:
        for got, wanted in zip(loaded.values(), expected, strict=True):
            assert np.array_equal(got, wanted)


def test_without_its_basis_the_size_is_free_of_the_mesh(tmp_path):
    for dofs in (400, 6400):
        model = model_of(thermal_block(2, 2, dofs), size=4)
        model.save(tmp_path / str(dofs), basis=False)
    assert (tmp_path / "6400").stat().st_size == pytest.approx(
        (tmp_path / "400").stat().st_size, 0.05
    )
    slim, points = ReducedModel.load(tmp_path / "6400"), model.box.sample(3)
    assert np.array_equal(slim.error_bound(points), model.error_bound(points))
    with pytest.raises(ValueError, match="without its basis"):
        slim.reconstruct(slim.solve(points))


def test_functions_are_passed_again_and_checked(tmp_path):
    problem, path = random_diffusion(4, dofs=50), tmp_path / "model.npz"
    model, weights = model_of(problem), problem.matrix_weights
    model.save(path)
    loaded = ReducedModel.load(path, weights, coercivity=problem.coercivity)
    assert np.array_equal(answers(loaded), answers(model))
    with pytest.raises(ValueError, match="matrix_weights="):
        ReducedModel.load(path)
    with pytest.raises(ValueError, match="matrix_weights gives other values"):
        ReducedModel.load(path, lambda p: weights(p[:, ::-1]))
    with pytest.raises(ValueError, match="coercivity gives other values"):
        ReducedModel.load(path, weights, coercivity=lambda p: p[:, 0])
    with pytest.raises(ValueError, match="pass coercivity="):
        ReducedModel.load(path, weights).error_bound(problem.box.center)


def test_a_loaded_interpolation_goes_on(tmp_path):
    eim = EmpiricalInterpolation(bump)
    pdm(eim, BUMP_BOX, max_points=5)
    eim.save(tmp_path / "eim")
    loaded = EmpiricalInterpolation.load(tmp_path / "eim", bump)
    assert loaded.extend([0.1, 0.3])
    assert eim.extend([0.1, 0.3])
    assert np.array_equal(loaded.basis, eim.basis)
    with pytest.raises(ValueError, match="other values"):
        EmpiricalInterpolation.load(tmp_path / "eim", lambda p: 2 * bump(p))
    with pytest.raises(ValueError, match="function="):
        EmpiricalInterpolation.load(tmp_path / "eim").evaluate([0.1, 0.3])


def test_results_come_back_whole(tmp_path):
    box = Box([1, 0], [9, 1], log=[True, False], names=["κ", "a, b"])
    for result in pdm(Distance(), box, tol=0.8, search=True), gsm(Distance(), box.sample(4)):
        result.save(tmp_path / "result")
        loaded = Result.load(tmp_path / "result")
        for name, value in vars(result).items():
            assert name == "division" or np.array_equal(getattr(loaded, name), value)
        assert repr(loaded.division) == repr(result.division)
        assert loaded.division is None or loaded.division.box.names == box.names


@pytest.mark.parametrize(
    ("kind", "name"),
    [(ReducedModel, "model"), (Result, "result"), (EmpiricalInterpolation, "interpolation")],
)
def test_bad_files(kind, name, tmp_path):
    whole, path = (FIXTURES / f"{name}_v1.npz").read_bytes(), tmp_path / "bad.npz"
    for content in b"", b"text", whole[: len(whole) // 2], whole[:500] + b"??" + whole[502:]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match="truncated or damaged"):
            kind.load(path)
    for arrays, message in [
        ({"a": 1}, "foreign"),
        ({"format": np.array([{}], dtype=object)}, "not a pdmlib"),
        ({"format": "pdmlib.checkpoint"}, "is a pdmlib.checkpoint file"),
        ({"format": f"pdmlib.{name}", "version": 99}, "Upgrade"),
        ({"format": f"pdmlib.{name}", "version": 1}, "lacks"),
    ]:
        np.savez(path, **arrays)
        with pytest.raises(ValueError, match=message):
            kind.load(path)


def test_a_failed_save_leaves_the_old_file(block, tmp_path, monkeypatch):
    def disk_full(file, **arrays):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    model_of(block, 2).save(tmp_path / "model")
    monkeypatch.setattr(np, "savez", disk_full)
    with pytest.raises(OSError, match="No space"):
        model_of(block, 3).save(tmp_path / "model")
    assert ReducedModel.load(tmp_path / "model").size == 2
    assert os.listdir(tmp_path) == ["model"]


def save_small(kind, path):
    if kind == "model":
        model_of(AffineProblem(Box(1, 2), np.eye(2), np.ones(2)), 1).save(path)
    elif kind == "interpolation":
        eim = EmpiricalInterpolation(lambda p: p)
        pdm(eim, Box(1, 2), max_points=1)
        eim.save(path)
    else:
        result = pdm(Distance(), Box(1, 2), max_points=2, checkpoint=path)
        if kind == "result":
            result.save(path)


@pytest.mark.parametrize("kind", ["model", "result", "interpolation", "checkpoint"])
def test_a_flipped_bit_is_refused_or_harmless(kind, tmp_path):
    """Every bit of the directory's first entries and end record, and a sample of the others."""
    path = tmp_path / "file"
    save_small(kind, path)
    whole, original = path.read_bytes(), storage.read(path, kind)
    directory, bits = 8 * whole.index(b"PK\x01\x02"), 8 * len(whole)
    refused = 0
    for bit in *range(0, bits, 173), *range(directory, directory + 480), *range(bits - 176, bits):
        damaged = bytearray(whole)
        damaged[bit // 8] ^= 1 << bit % 8
        with path.open("r+b") as file:  # truncating it would wait for the disk each time
            file.write(damaged)
        try:
            loaded = storage.read(path, kind)
        except ValueError:
            refused += 1
        else:
            np.testing.assert_equal(dict(loaded), dict(original))
    assert refused > 300


def test_a_header_that_asks_for_fewer_numbers_is_refused(tmp_path):
    storage.write(tmp_path / "file", "model", {"long": np.arange(9000.0)})
    (tmp_path / "file").write_bytes((tmp_path / "file").read_bytes().replace(b"(9000,", b"(1000,"))
    with pytest.raises(ValueError, match="damaged"):
        storage.read(tmp_path / "file", "model")


@pytest.mark.skipif(os.name != "posix", reason="Windows has no such permissions")
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664, 0o400])
def test_permissions_are_kept_and_never_wider_meanwhile(mode, tmp_path):
    path, plain = tmp_path / "file", tmp_path / "plain"
    save_small("interpolation", path)
    plain.touch()
    assert path.stat().st_mode == plain.stat().st_mode
    path.chmod(mode)
    with storage.replacing(path) as file:
        file.write(b"new")
        assert not os.fstat(file.fileno()).st_mode & 0o777 & ~mode
    assert (path.stat().st_mode & 0o777, path.read_bytes()) == (mode, b"new")


def test_two_writers_of_one_name_each_leave_a_whole_file(tmp_path):
    path = tmp_path / "file[1]"
    with storage.replacing(path) as first:
        first.write(b"first")
        with storage.replacing(path) as second:
            second.write(b"second")
        assert path.read_bytes() == b"second"
    assert path.read_bytes() == b"first"


def test_a_killed_writer_leaves_the_old_file_whole(tmp_path):
    path = tmp_path / "file"
    path.write_bytes(b"old")
    code = (
        "import os, sys; from pdmlib._support.storage import replacing\n"
        "with replacing(sys.argv[1]) as file: file.write(b'half'); file.flush(); os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", code, path]).returncode == 9
    assert path.read_bytes() == b"old"
    assert [partial.read_bytes() for partial in tmp_path.glob(".file.*.partial")] == [b"half"]


def test_an_interpolation_of_version_2_knows_its_names():
    eim = EmpiricalInterpolation.load(FIXTURES / "interpolation_v2.npz", bump)
    assert eim.evaluate({"width": 0.4, "centre": 0.5}) < 1e-14 < eim.evaluate([0.4, 0.5])


class TestVersion1:
    """Files written by the first release. They are never regenerated."""

    problem = AffineProblem(Box([1] * 3, [4] * 3), rod_terms(12), np.ones(12), outputs=np.ones(12))

    def test_model(self):
        model, solution = (
            ReducedModel.load(FIXTURES / "model_v1.npz"),
            self.problem.solve([1, 2, 4]),
        )
        assert_allclose(model.reconstruct(model.solve([1, 2, 4]))[0], solution)
        assert model.output([1, 2, 4])[0, 0] == pytest.approx(solution.sum())
        assert model.error_bound([1, 2, 4]) < 1e-18 < model.truncate(2).error_bound([1, 2, 4])

    def test_result(self):
        result, again = (
            Result.load(FIXTURES / "result_v1.npz"),
            pdm(Distance(), BUMP_BOX, tol=0.2, search=False),
        )
        assert result.stop == "tolerance"
        assert_allclose(result.errors, again.errors)
        assert_allclose(result.division.barycenters, again.division.barycenters)

    def test_interpolation(self):
        eim = EmpiricalInterpolation.load(FIXTURES / "interpolation_v1.npz", bump)
        assert eim.basis.shape == (200, 4)
        assert eim.evaluate(BUMP_BOX.center) < 1e-14

    @pytest.mark.parametrize("name", ["basis", "interpolation", "own"])
    def test_checkpoint(self, name, tmp_path):
        objective, box = {
            "basis": (ReducedBasis(self.problem, "residual", relative=False), self.problem.box),
            "interpolation": (EmpiricalInterpolation(bump), BUMP_BOX),
            "own": (Distance(), BUMP_BOX),
        }[name]
        stored, path = FIXTURES / f"checkpoint_{name}_v1.npz", tmp_path / "run"
        path.write_bytes(stored.read_bytes())
        result = pdm(objective, box, max_points=4, search=name == "own", checkpoint=path)
        with np.load(stored) as arrays:
            assert np.array_equal(result.points[:3], arrays["run.points"])
            assert np.array_equal(result.seconds[:2], arrays["run.records"][:, 3])
        assert len(result.points) == 4


def undefined_beyond(p, how):
    if how == "raises" and (p.sum(axis=1) > 1.9).any():
        raise ArithmeticError("out of range")
    with np.errstate(invalid="ignore"):
        return 1 + np.sqrt(1.9 - p.sum(axis=1))


@pytest.mark.parametrize("name", ["load_weights", "coercivity", "dirichlet_weights"])
@pytest.mark.parametrize("how", ["raises", "gives NaN"])
def test_a_function_may_be_undefined_where_the_run_did_not_go(name, how, tmp_path):
    def function(p):
        return undefined_beyond(p, how) / 10

    box, point = Box([0, 0], [1, 1]), [0.3, 0.4]
    options = {"dirichlet": ([7], 1), name: function}
    problem = AffineProblem(box, sum(rod_terms()), np.ones(60), **options)
    rb = ReducedBasis(problem, relative=True)
    domain = {"feasible": lambda p: p.sum(axis=1) < 1.8}
    pdm(rb, box, tol=1e-8, search=True, **domain)
    rb.model().save(tmp_path / "model")
    model = ReducedModel.load(tmp_path / "model", **{name: function}, **domain)
    assert_allclose(model.reconstruct(model.solve(point))[0], problem.solve(point))
    with pytest.raises(ValueError, match="gives other values"):
        ReducedModel.load(tmp_path / "model", **{name: lambda p: 2 * function(p)})
