import json
import subprocess
import sys

import numpy as np
import pytest
from cases import ROOT, environment, run

from parhopf.parallel import default_time_ranks

# Tests that build their meshes on `cases.COMM`, and expect no warning, which only the first rank would get.
FOR_ANY_RANKS = [
    "linear/test_multigrid.py",
    "orbits/test_large_spectra.py",
    "orbits/test_first_scheme.py",
    "orbits/test_hard_cases.py::test_stiff_mode_is_seen_to_cross_within_a_step",
    "orbits/test_hard_cases.py::test_floquet_mode_is_not_swamped_by_a_huge_multiplier",
    "verdicts/test_generated.py::test_rare_cases[a mode almost parallel to the tangent crosses beside a fold]",
    "verdicts/test_orbit_faults.py::test_mode_almost_parallel_to_a_steep_branch_makes_no_fold",
    "models",
    "problem/test_conditions.py::test_conserved_quantity_leaves_no_eigenvalue_and_no_multiplier",
    "problem/test_conditions.py::test_hopf_curve_keeps_a_conserved_quantity",
    "problem/test_conditions.py::test_constraint_carries_over_as_a_mean_and_switches_off_and_on",
    "problem/test_conditions.py::test_steered_branch_reports_the_fold_of_the_equation_and_not_its_own_turn",
    "problem/test_gmsh.py::test_groups_overlap_run_backward_and_have_names",
    "problem/test_gmsh.py::test_cells_of_second_order_are_curved",
    "problem/test_gmsh.py::test_periodic_sides_are_joined",
    "problem/test_gmsh.py::test_first_hopf_point_of_a_disk_is_at_a_zero_of_a_bessel_function",
    "problem/test_gmsh.py::test_what_cannot_be_read_right_is_refused",
    "orbits/test_forcing.py::test_continuation_in_the_period",
    "orbits/test_forcing.py::test_forced_orbit_from_rest_has_its_exact_response_and_no_trivial_multiplier",
    "orbits/test_forcing.py::test_parametric_forcing_doubles_the_period",
    "curves/test_codimension_two.py",
    "deflation",
    "tori/test_tori.py::test_state_at_turns_each_oscillator_at_its_frequency",
    "tori/test_tori.py::test_radau_in_the_first_angle_has_its_order",
    "tori/test_tori.py::test_forced_oscillator_needs_more_harmonics_and_gets_them",
    "tori/test_tori.py::test_plane_uses_the_circulant_and_the_block_solvers",
    "tori/test_tori.py::test_steep_branch_tells_a_fold_from_a_branch_point[1.0]",
    "tori/test_tori.py::test_stored_tori_load_whole_and_resume",
    "tori/test_tori.py::test_poincare_section_is_the_circle_of_the_second_oscillator",
    "curves/test_orbits.py::test_period_doubling_of_a_twisted_band",
    "curves/test_orbits.py::test_sideband_point_of_the_travelling_wave",
    "exploration/test_explore.py::test_branch_between_two_hopf_points_is_followed_once",
    "exploration/test_explore.py::test_mirror_images_are_not_repeated",
]


@pytest.mark.parametrize(
    ("ranks", "unknowns", "groups"),
    [(1, 10, 1), (2, 10, 1), (4, None, 2), (9, None, 1), (9, 100, 3), (64, None, 2), (64, 6000, 4), (64, 10**6, 1)],
)
def test_default_split(ranks, unknowns, groups):
    assert default_time_ranks(ranks, unknowns) == groups


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    run("tests/programs/agreement.py", 1, folder)
    return folder


@pytest.mark.alone
@pytest.mark.parametrize(("space", "time"), [pytest.param(3, 1, marks=pytest.mark.slow), (1, 3), (2, 2)])
def test_every_split_agrees_with_one_rank(serial, tmp_path, space, time):
    run("tests/programs/agreement.py", time, tmp_path, serial, ranks=space * time)
    expected, found = (json.loads((folder / "numbers.json").read_text()) for folder in (serial, tmp_path))
    assert expected.keys() == found.keys()
    for name in expected:
        np.testing.assert_allclose(found[name], expected[name], rtol=0, atol=1e-8, err_msg=name)


@pytest.mark.alone
def test_time_groups_get_the_same_partition():
    result = run("tests/programs/partitions.py", ranks=4, check=False)
    assert result.returncode == 0, result.stderr


@pytest.mark.alone
@pytest.mark.parametrize("time_ranks", [pytest.param(1, marks=pytest.mark.slow), 2], ids=["in space", "in time"])
def test_solvers_do_not_pile_up(time_ranks):
    _, second, third = map(int, run("tests/programs/leaks.py", time_ranks, ranks=2).stdout.split())
    assert 0 < third <= second


@pytest.mark.slow
@pytest.mark.alone
@pytest.mark.parametrize("time_ranks", ["1", "2"], ids=["in space", "in time"])
def test_exact_values_hold_on_two_ranks(time_ranks):
    tests = [str(ROOT / "tests" / name) for name in FOR_ANY_RANKS]
    options = ["-n0", "-x", "-m", "slow or not slow"]
    line = ["mpiexec", "-n", "2", sys.executable, "-m", "mpi4py", "-m", "pytest", *options, *tests]
    subprocess.run(line, env=environment() | {"TIME_RANKS": time_ranks}, check=True, timeout=3600)


def test_errors_reach_every_rank(tmp_path):
    run("tests/programs/failures.py", "caught", tmp_path, ranks=2)
    first, second = ((tmp_path / f"{rank}.txt").read_text().splitlines() for rank in range(2))
    assert first == second
    causes = ["only the last rank", "comm=ensemble.comm", "different meshes", "NaN", "Cannot write", "does not divide"]
    for message, cause in zip(first, causes, strict=True):
        assert cause in message


@pytest.mark.parametrize("case", ["uncaught", "stuck"])
def test_exception_on_one_rank_ends_the_job(tmp_path, case):
    result = run("tests/programs/failures.py", case, tmp_path, ranks=2, check=False)
    assert result.returncode != 0
    assert "only the last rank fails" in result.stderr
